"""Users' subclasses of built-in payoffs."""

import inspect

from corrmodels._checks import listing
from corrmodels._errors import warn

_OPTIONAL_FEATURES = """
    american barrier_observed callable_by_issuer conditional corridor corridor_observed corridor_on final_schedule
    funding_rate funding_spread index_cap knocked_in lizard_barrier lizard_coupon lizard_periods maturity_coupon
    member_cap participation strike_rule strike_schedule underlying upside_cap upside_strike
"""
"""Terms that a subclass written for release 1.0.0 may have added for itself."""


def warn_of_shared_terms(kind: type) -> None:
    """Warn if a subclass pays on a term of its own that its built-in parent would apply as well."""
    if kind.__module__.startswith("corrmodels.") or "observe" not in vars(kind):
        return
    parent = next(each for each in kind.__mro__ if each.__module__.startswith("corrmodels."))
    declared = inspect.get_annotations(kind).keys() & getattr(parent, "__dataclass_fields__", {}).keys()
    if shared := sorted(declared.intersection(_OPTIONAL_FEATURES.split())):
        warn(
            f"{kind.__name__} declares {listing(shared)}, which {parent.__name__} has too and applies itself, so "
            f"{kind.__name__}.observe may count it twice; rename your own term, or leave it to {parent.__name__}"
        )
