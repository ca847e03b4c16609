"""What every calibration returns."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import xarray as xr

from corrmodels._version import __version__
from corrmodels.processes.process import CorrelationProcess
from corrmodels.simulation.settings import FORMAT_VERSION

Process = TypeVar("Process", bound=CorrelationProcess)


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Generic[Process]):
    """A fitted ``process``, a ``report`` on how well it fits, and ``notes`` on what limits it.

    A fit to the index's vols reports by ``maturity`` and put ``delta``, with each point's ``strike`` and
    ``moneyness``: ``market_vol``, ``model_vol`` from fresh paths with its ``stderr``, their difference
    ``error``, and ``out_of_reach`` where the market needs a correlation beyond its bounds. There
    ``shortfall`` is the market's vol less the nearest that was within reach; elsewhere it is 0.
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
        names = [name for name, values in report.items() if values.dims == dims and name != "forward_gap"]
        if names and dims:
            lines.append(report[names].to_pandas().reset_index().to_string(index=False, float_format="{:.4g}".format))
        elif names:
            lines += [f"{name}: {_text(report[name].item())}" for name in names]
    if "model_vol" in report:
        points = (100 * report.error).to_pandas().map("{:+.2f}".format)
        points += report.out_of_reach.to_pandas().map(lambda marked: "*" if marked else " ")
        lines.append("Model less market, in vol points, by put delta (* out of reach):")
        lines.append(
            points.rename(index=_text, columns="{:.2g} ".format).rename_axis(index=None, columns="maturity").to_string()
        )
        lines.append(f"Standard errors are at most {100 * report.stderr.max().item():.2f} vol points.")
    return lines


def _text(value: float | bool) -> str:
    return str(value) if isinstance(value, bool) else f"{value:.4g}"
