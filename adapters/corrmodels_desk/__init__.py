"""Files, the command line and the report."""
