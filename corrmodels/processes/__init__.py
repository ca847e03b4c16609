"""Correlation processes: validated parameters and their closed forms."""
