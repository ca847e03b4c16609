"""One-factor stochastic correlation."""
