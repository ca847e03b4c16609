"""Prices, index smiles and early exercise."""

from corrmodels.payoffs.exercise import Exercisable
from corrmodels.pricing.early_exercise import fit_rules

# A payoff's `prepare` trains it, which takes the pricing that payoffs may not import.
Exercisable.trainer = fit_rules
