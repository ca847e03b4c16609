"""Base classes that make the common shapes of a process in plain NumPy fast."""
