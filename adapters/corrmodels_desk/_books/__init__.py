"""Books: TOML files that name models and trades."""
