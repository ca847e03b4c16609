"""What the engine asks of a process."""

from collections.abc import Sequence
from typing import Any, Protocol, Self

from corrmodels._labels import Names
from corrmodels.engine.grid import Resolution
from corrmodels.engine.scheme import Scheme, Steppable
from corrmodels.market.market import Market


class Process(Steppable, Protocol):
    """``CorrelationProcess`` gives each member a default, and documents it."""

    @property
    def dim(self) -> int | None: ...

    @property
    def names(self) -> Names | None: ...

    def bind(self, market: Market) -> "Process": ...

    def for_assets(self, places: list[int]) -> "Process | None": ...

    def check_fitted_market(self, market: Market) -> None: ...

    def checked_default_scheme(self) -> Scheme: ...

    def resolution(self) -> Resolution: ...

    def breakpoints(self) -> Sequence[float]: ...

    def parameters(self) -> dict[str, Any]: ...

    def replace(self, **changes: Any) -> Self: ...
