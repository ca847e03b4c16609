"""Fitting surfaces and correlation models to quotes and histories."""
