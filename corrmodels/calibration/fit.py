"""What every calibration returns."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
import xarray as xr

from corrmodels._version import __version__
from corrmodels.engine.settings import FORMAT_VERSION
from corrmodels.models.process import CorrelationProcess

Process = TypeVar("Process", bound=CorrelationProcess)
_UNTABULATED = ("index_basis", "forward_gap", "average_correlation_stderr", "base_average_correlation_stderr")


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Generic[Process]):
    """A fitted ``process``, a ``report`` on how well it fits, and ``notes`` on what limits it.

    A fit to the index's vols reports by ``maturity`` and put ``delta``, with each point's ``strike`` and
    ``moneyness``: ``market_vol``, ``model_vol`` from fresh paths with its ``stderr``, their difference
    ``error``, and ``out_of_reach`` where the market needs a correlation beyond its bounds. There
    ``shortfall`` is the market's vol less the nearest that was within reach; elsewhere it is 0.
    By maturity, ``index_basis`` is the market's, and ``forward_gap`` the members' forward over the index's, less 1.

    The process carries its market's names, even if its base had none. It follows them into another order, and
    refuses a market with other names. A base of your own class is named only if its constructor takes ``names``.
    """

    process: Process
    report: xr.Dataset
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        heading = f"{type(self.process).__name__} from {self.report.attrs['method']}"
        return "\n".join([heading, *_tables(self.report), *(f"Note: {note}." for note in self.notes)])


def fit_attributes(method: str) -> dict[str, Any]:
    return {"method": method, "version": __version__, "format_version": FORMAT_VERSION}


def _tables(report: xr.Dataset) -> list[str]:
    lines = []
    for dims in ((), ("maturity",)):
        names = [name for name, values in report.items() if values.dims == dims and name not in _UNTABULATED]
        if names and dims:
            lines.append(report[names].to_pandas().reset_index().to_string(index=False, float_format="{:.4g}".format))
        elif names:
            lines += [_figure(report, name) for name in names if not _is_bound(report, name)]
    if "index_basis" in report and (np.abs(report.index_basis - 1) > 1e-12).any():
        by_time = zip(report.maturity.values, report.index_basis.values, strict=True)
        each = ", ".join(f"{basis - 1:+.2%} at {t:.4g}" for t, basis in by_time)
        lines.append(f"Basis of the index's forward over its members': {each}.")
    return lines + error_lines(report) if "model_vol" in report else lines


def error_lines(report: xr.Dataset) -> list[str]:
    """The errors in vol by maturity and delta."""
    points, is_bounded = (100 * report.error).to_pandas().map("{:+.2f}".format), "out_of_reach" in report
    points += report.out_of_reach.to_pandas().map(lambda marked: "*" if marked else " ") if is_bounded else " "
    return [
        f"Model less market, in vol points, by put delta{' (* out of reach)' * is_bounded}:",
        points.rename(index=_text, columns="{:.2g} ".format).rename_axis(index=None, columns="maturity").to_string(),
        f"Standard errors are at most {100 * report.stderr.max().item():.2f} vol points.",
    ]


def _is_bound(report: xr.Dataset, name: Hashable) -> bool:
    stem, _, ending = str(name).rpartition("_")
    return ending in ("low", "high") and all(stem + each in report for each in ("", "_low", "_high"))


def _figure(report: xr.Dataset, name: Hashable) -> str:
    text = f"{name}: {_text(report[name].item())}"
    if _is_bound(report, f"{name}_low"):
        text += f" ({_text(report[f'{name}_low'].item())} to {_text(report[f'{name}_high'].item())})"
    return text


def _text(value: float | bool) -> str:
    return str(value) if isinstance(value, bool) else f"{value:.4g}"
