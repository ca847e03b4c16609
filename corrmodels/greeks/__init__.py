"""Risk and ladders."""
