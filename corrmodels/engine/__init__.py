"""Paths of any process: the contracts, the time grid, random streams, blocks and their execution."""
