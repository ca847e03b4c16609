"""Time grids, random streams, the path generator and execution in blocks."""
