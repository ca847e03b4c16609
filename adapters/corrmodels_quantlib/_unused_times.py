"""A way past the answers that a QuantLib surface keeps.

An Andreasen-Huge surface keeps each answer under the exact time asked for, even after it has calibrated again.
Asked for that time once more, it gives the old vol or fails. A time that differs in its last bits is solved afresh.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import QuantLib as ql

_USES = itertools.count(1)


def unused_scale() -> float:
    """A factor for times, next to 1 and new at each call."""
    return 1 - next(_USES) * 2.0**-52


def keeps_answers(structure: Any, vol: Callable[..., float], spot: float) -> bool:
    """Whether it may be such a surface, as Python cannot ask for the type.

    Like a table of quotes it has a last date, but past that its ``vol`` is solved for, and not flat.
    """
    try:
        if structure.maxDate() == ql.Date.maxDate():
            return False
        end = structure.maxTime() * unused_scale()
        return not math.isclose(vol(1.1 * end, spot, True), vol(1.3 * end, spot, True), rel_tol=1e-9)
    except RuntimeError:
        return True


def reading_scale(structure: Any, vol: Callable[..., float], spot: float) -> float:
    """The factor for the times of one reading. It is 1 for other surfaces, whose readings then agree bit for bit."""
    return unused_scale() if keeps_answers(structure, vol, spot) else 1.0
