"""Markets, assets, curves and vol surfaces: immutable, picklable arrays."""
