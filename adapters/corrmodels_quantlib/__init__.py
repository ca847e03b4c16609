"""QuantLib objects to and from the core."""
