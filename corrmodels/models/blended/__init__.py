"""Any process, blended to reprice the index."""
