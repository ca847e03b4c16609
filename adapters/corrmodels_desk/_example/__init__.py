"""The example market and book."""
