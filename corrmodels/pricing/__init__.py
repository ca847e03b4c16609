"""Prices, risk, index smiles and early exercise."""
