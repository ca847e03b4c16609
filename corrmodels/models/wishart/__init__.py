"""Wishart correlation and covariance."""
