"""Sizes beyond which a request is refused at once."""

MAX_ASSETS = 2_000
MAX_STEPS = 100_000
MAX_PATHS = 10_000_000_000
