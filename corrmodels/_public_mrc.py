from corrmodels.market.term_structure import TermStructure

__all__ = ["TermStructure"]
