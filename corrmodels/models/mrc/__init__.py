"""Mean-reverting correlation."""
