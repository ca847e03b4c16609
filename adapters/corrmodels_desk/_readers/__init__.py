"""Markets, vols, correlation matrices and price histories from files."""
