"""Correlation that follows the index."""
