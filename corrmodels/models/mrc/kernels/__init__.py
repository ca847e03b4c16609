"""MRC's compiled steps."""
