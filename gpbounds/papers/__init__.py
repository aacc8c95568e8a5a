"""Each paper's figures, tables and claims, and the report."""
