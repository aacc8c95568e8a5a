"""Reading any table that a user saved."""
