"""Payoffs: what a trade observes and what it pays."""
