"""Schemes: how a correlation process is advanced."""
