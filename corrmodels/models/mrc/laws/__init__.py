"""MRC's closed forms."""
