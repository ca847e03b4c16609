"""The further runs behind a report's pictures."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import corrmodels as cm
from corrmodels import CorrModelsError, calibration
from corrmodels.toolkit import Array, has_vols, implied_vols
from corrmodels_desk._books.book import Book, Progress, with_only
from corrmodels_desk._example.book import usual_maturity
from corrmodels_desk._report import plots
from corrmodels_desk._report.canvas import unmanaged_axes
from corrmodels_desk._report.flow_pictures import bars_by_time
from corrmodels_desk._report.vega_pictures import vega_map

_MOST_TRADES, _MOST_NAMES_IN_PAIRS, _MOST_NAMES_IN_MATRICES = 30, 10, 100
_PATHS_DRAWN, _TIMES_DRAWN = 6, 101
_MOST_FLOWS, _MOST_NOTES = 12, 2


class Picture(NamedTuple):
    """``draw`` gives the axes and a caption, or raises the reason why there is no picture."""

    title: str
    draw: Callable[[], tuple[Any, str]]


@dataclass(frozen=True)
class Studies:
    """They use the seed of ``results``. ``where`` holds the ``workers`` or the ``executor``."""

    book: Book
    results: xr.Dataset
    where: dict[str, Any]
    progress: Progress | None

    def pictures(self) -> Iterator[Picture]:
        if "value" in self.results:  # the book's own terms are not those that were solved for
            return
        if "present_value" in self.results:
            counts = (self.results["present_value"].fillna(0) != 0).any("model").sum("time").to_series()
            yield from self._flow_pictures(list(counts.index[counts > 1][:_MOST_FLOWS]), lambda _: self.results)
            return
        if "vega_buckets" in self.results or ("vega" in self.results and self._hold != "model"):
            yield from self._vega_pictures()
        if len(self.book.models) > 1 and "payoff" in self.results["price"].dims:
            yield Picture("Models side by side", self._prices)
        yield Picture("Index smile", self._smile)
        if self.book.market.dim > 1:
            yield Picture("Implied correlation", self._implied_correlation)
            yield Picture("Correlation paths", self._paths)
            for name in list(self.book.models)[: None if "pair_risk" in self.results else 1]:
                yield Picture(f"Pair risk under {name}", partial(self._pair_risk, name))
        notes = [name for name, trade in self.book.trades.items() if isinstance(trade, cm.Autocallable)]
        yield from self._flow_pictures(notes[:_MOST_NOTES], cache(self._flows))

    def _vega_pictures(self) -> Iterator[Picture]:
        """Under every model if the results have buckets. Otherwise under one, which holds the index if any does."""
        results, names = self.results, list(self.book.models)
        fitted = [name for name in names if "index_vega" in results and results["index_vega"].loc[name].count()]
        buckets = cache(self._buckets)
        kind = "local" if self._hold == "model" else "implied"

        def draw(name: str, measure: str, vols: str) -> tuple[Any, str]:
            risk, remark = buckets(name)
            ax, caption = vega_map(risk, measure)
            return ax, f"The whole book's gain when {vols} {kind} vols rise by 0.01 in one bucket{remark}. {caption}"

        for name in names if "vega_buckets" in results else (fitted or names)[:1]:
            title = f"by expiry and strike under {name}"
            yield Picture(f"Vega {title}", partial(draw, name, "vega_buckets", "the names'"))
            if name in fitted:
                yield Picture(f"Index vega {title}", partial(draw, name, "index_vega_buckets", "the index's"))

    def _buckets(self, name: str) -> tuple[xr.Dataset, str]:
        if "vega_buckets" in self.results:
            return self.results.sel(model=name), ""
        options: dict[str, Any] = self._options(f"{name}: vega") | {"hold": self._hold, "net": True}
        assets = self.results["asset"].values.tolist()
        risk = cm.risk(
            dict(self.book.trades), self.book.models[name], assets=assets, figures="vega", buckets=True, **options
        )
        return risk, f", from {self._n_paths:,} paths"

    def _flows(self, name: str) -> xr.Dataset:
        alone = with_only(self.book, [name])
        return alone.cash_flows(n_paths=self._n_paths, seed=self._seed, progress=self.progress, **self.where)

    def _flow_pictures(self, names: list[str], flows: Callable[[str], xr.Dataset]) -> Iterator[Picture]:
        def draw(name: str, measure: str) -> tuple[Any, str]:
            return bars_by_time(flows(name).sel(payoff=name), measure)

        for name in names:
            yield Picture(f"Cash flows of {name}", partial(draw, name, "expected_cash"))
            with contextlib.suppress(CorrModelsError):  # the picture above gives the reason
                if flows(name)["call_probability"].sel(payoff=name).sum() > 0:
                    yield Picture(f"Calls of {name}", partial(draw, name, "call_probability"))

    @property
    def _hold(self) -> str:
        return str(self.results.attrs.get("hold", "model"))

    @property
    def _seed(self) -> int:
        return int(self.results.attrs["seed"])

    @property
    def _n_paths(self) -> int:
        """The run's own, within what control variates need and what a picture can show."""
        return max(min(int(self.results["n_paths"].min()), 20_000), 2_000 + 60 * self.book.market.dim)

    @cached_property
    def _maturity(self) -> float:
        market = self.book.market
        last = max(market.time(trade.dates(market)[-1]) for trade in self.book.trades.values())
        return usual_maturity(market, last) if last > 0 else usual_maturity(market)

    @cached_property
    def _moneyness(self) -> Array:
        """Out to where a tenth or so of the paths end."""
        market, t = self.book.market, self._maturity
        vol = sum(w * float(a.vol(t / 2, a.spot)) for w, a in zip(market.weights, market.assets, strict=True))
        return np.exp(max(vol, 0.01) * np.sqrt(t) * np.linspace(-1.25, 0.75, 9))

    def _options(self, label: str) -> dict[str, Any]:
        progress = partial(self.progress, label) if self.progress else None
        return {"n_paths": self._n_paths, "seed": self._seed, "progress": progress, **self.where}

    @cached_property
    def _traded(self) -> list[str]:
        """The book's assets: first those in most trades, and among them the largest in the index."""
        market = self.book.market
        counts = Counter(name for trade in self.book.trades.values() for name in trade.names(market))
        weights = dict(zip(market.names, market.weights, strict=True))
        return sorted(counts, key=lambda name: (-counts[name], -weights[name]))

    def _prices(self) -> tuple[Any, str]:
        shown = self.results.isel(payoff=slice(_MOST_TRADES))
        count = shown.sizes["payoff"]
        ax = plots.plot_prices(shown, ax=unmanaged_axes((6.0, max(4.0, 0.25 * count))))
        which = f"The first {count} trades. " if count < self.results.sizes["payoff"] else ""
        return ax, f"{which}Each trade is scaled by its largest price."

    @cached_property
    def _smiles(self) -> dict[str, xr.Dataset]:
        return {
            name: cm.index_smile(
                generator, self._maturity, self._moneyness, control_variates=True, **self._options(f"{name}: smile")
            )
            for name, generator in self.book.models.items()
        }

    def _smile(self) -> tuple[Any, str]:
        market = self.book.market
        ax = plots.plot_smile(self._smiles, market, ax=unmanaged_axes())
        lack = "" if has_vols(market.index) else " The market has no index vols to compare."
        return ax, f"Maturity {self._maturity:.3g}y, from {self._n_paths:,} paths.{lack}"

    def _implied_correlation(self) -> tuple[Any, str]:
        market, strikes = self.book.market, self._moneyness
        smiles = {name: (smile["implied_vol"].values, smile["stderr"].values) for name, smile in self._smiles.items()}
        if has_vols(market.index):
            quoted = implied_vols(market.index).implied_vol(self._maturity, strikes)
            smiles["the market" if "market" in smiles else "market"] = quoted, 0 * quoted
        vols, errors = (np.array([smile[k] for smile in smiles.values()]) for k in (0, 1))
        if not np.isfinite(vols).all():
            raise CorrModelsError("too few paths reach the strikes to tell their vols")
        # A second inversion, one standard error up, carries each vol's error over to its correlation.
        targets = np.stack([vols, vols + errors])
        found = calibration.implied_correlation(
            market,
            self._maturity,
            np.broadcast_to(strikes, targets.shape).ravel(),
            self._seed,
            vols=targets.ravel(),
            n_paths=self._n_paths,
            workers=self.where.get("workers"),
        )
        (rho, moved), (noise, _) = (found[key].values.reshape(targets.shape) for key in ("correlation", "stderr"))
        curves = {
            name: xr.Dataset(
                {"correlation": ("moneyness", rho[k]), "stderr": ("moneyness", np.hypot(noise, moved - rho)[k])},
                {"moneyness": strikes},
            )
            for k, name in enumerate(smiles)
        }
        caption = "The one correlation, for all pairs, that gives each vol of the smile."
        gaps = " There is no point where no correlation reaches the vol." * bool(np.isnan(rho).any())
        return plots.plot_implied_correlation(curves, ax=unmanaged_axes()), caption + gaps

    def _paths(self) -> tuple[Any, str]:
        market = self.book.market
        pair = self._traded[:2] if len(self._traded) > 1 and market.dim <= _MOST_NAMES_IN_MATRICES else None
        times, record = (np.linspace(0, self._maturity, _TIMES_DRAWN), "correlation" if pair else "average_correlation")
        paths = {
            name: generator.generate(times, _PATHS_DRAWN, self._seed, record=record)
            for name, generator in self.book.models.items()
        }
        ax = plots.plot_correlation_paths(paths, pair, ax=unmanaged_axes())
        return ax, f"{_PATHS_DRAWN} paths under each model."

    def _pair_risk(self, name: str) -> tuple[Any, str]:
        caption = "The whole book's gain when one pair's correlation rises by 0.01"
        if "pair_risk" in self.results:
            risk = self.results.sel(model=name)
        else:
            assets = self._traded[:_MOST_NAMES_IN_PAIRS]
            if len(assets) < 2:
                raise CorrModelsError("the book is on one asset")
            options = self._options(f"{name}: pair risk")
            risk = cm.risk(
                dict(self.book.trades), self.book.models[name], assets=assets, pairs="all", figures=(), **options
            )
            caption += f", from {self._n_paths:,} paths"
            if len(assets) < len(self._traded):
                caption += f", for {len(assets)} of its {len(self._traded)} names"
        error = 0.01 * risk["pair_risk_stderr"].sum({"payoff"} & set(risk["price"].dims)).max().item()
        ax = plots.plot_pair_risk(risk, ax=unmanaged_axes((6.0, 4.8)))
        return ax, f"{caption}. Standard errors are at most {float(f'{error:.2g}'):,g}."
