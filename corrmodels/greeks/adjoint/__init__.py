"""First-order figures from one sweep back through the paths."""
