"""What each command prints, from its result alone."""
