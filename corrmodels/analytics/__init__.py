"""Closed forms: exact moments, ergodic laws and transforms."""
