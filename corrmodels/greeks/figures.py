"""The figures of a portfolio: which way each is found, and the runs that find them."""

import functools
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from corrmodels._checks import Array
from corrmodels.engine.blocks import Block
from corrmodels.engine.generator import PathGenerator
from corrmodels.engine.paths import Paths
from corrmodels.engine.sampling import Sampling
from corrmodels.greeks.adjoint.source import Adjoints, NeedsBumpsError
from corrmodels.greeks.buckets import Buckets
from corrmodels.greeks.bumps import Bumps, Figure, Group
from corrmodels.greeks.costs import sweeps_pay
from corrmodels.greeks.differences import LARGEST_SPOT_BUMP, Differences, Refit, Sizes, spot_bump
from corrmodels.greeks.fitted_terms import BlendTerms, FittedTerms, fitted_terms
from corrmodels.greeks.floating import floating_rates
from corrmodels.greeks.held_index import HeldIndex
from corrmodels.greeks.index_hedge import IndexQuotes
from corrmodels.greeks.layout import BY_ASSET, OF_CORRELATION, SECOND_ORDER, Layout
from corrmodels.greeks.parameter_bumps import parameter_figures
from corrmodels.greeks.request import Estimates, Request
from corrmodels.greeks.revaluation import Correction, Direct, Position, Revaluation, Source
from corrmodels.greeks.vol_moves import VolMoves
from corrmodels.market.summary import summary_of
from corrmodels.market.times import DAYS_PER_YEAR
from corrmodels.payoffs.observation import TRIGGER_WIDTH
from corrmodels.pricing.portfolio import Portfolio

_LARGEST_BUMP_ON_OWN_PATHS = 0.03
"""Where correlation follows the index, a move changes every shock, and small differences are mostly noise."""
_NEVER_SWEPT = {"theta", "parameter_risk", "index_vega", "index_vega_buckets"}


class Figures:
    def __init__(self, portfolio: Portfolio, generator: PathGenerator, request: Request) -> None:
        self._request, self._n_own = request, len(portfolio.trades)
        self._bumped: set[int | str] = {"everything"} if request.method == "bumps" else set()
        self._methods: dict[str, set[str]] = {}
        maturities = np.array([trade.dates[-1] for trade in portfolio.trades])
        self._portfolio = portfolio = self._on_enough_times(portfolio, maturities.max())
        plan, self._buckets = portfolio.plan, None
        if "vega_buckets" in request.names:
            plan, last = plan.with_levels(), max(maturities.max(), 1e-6)
            assert plan.tables is not None
            widths = plan.tables.widths[min(plan.times.searchsorted(last), plan.n_steps) - 1] if plan.n_steps else 0.0
            self._buckets = Buckets.until(last, float(np.median(widths)) / 1.5)
        self._moves = VolMoves(plan, request.hold, self._buckets)
        self._parameters = {} if request.parameters is None else parameter_figures(plan, request.parameters)
        self._terms: FittedTerms | None = None
        if request.holds_index and maturities.max() > 0:
            self._terms = fitted_terms(plan, maturities)
            self._quotes = IndexQuotes(self._terms.target, self._moves, generator)
            self._portfolio = portfolio.with_hedges(self._quotes.trades)
        self._layout = self._lay_out()

    def _on_enough_times(self, portfolio: Portfolio, last: float) -> Portfolio:
        """Buckets need steps even on flat vols, and a fit to few options needs their expiries."""
        times, plan = [], portfolio.plan
        if "vega_buckets" in self._request.names and last > 0 and plan.n_steps < (count := max(52 * last, 16)) - 1:
            times.append(np.linspace(0, last, int(count) + 1))
        summary = summary_of(plan.process)
        if self._request.holds_index and summary and summary.method != "particle":
            times.append(summary.maturities)
        return portfolio.with_times(np.concatenate(times)) if times else portfolio

    def _lay_out(self) -> Layout:
        request, rows = self._request, {place: row for row, place in enumerate(self._portfolio.simulated)}
        counts = dict.fromkeys(request.names, 1)
        sizes = dict.fromkeys(["vega_buckets", "index_vega_buckets"], self._buckets.size if self._buckets else 0)
        counts |= {
            name: size for name, size in {**sizes, "parameter_risk": len(self._parameters)}.items() if name in counts
        }
        if self._terms:
            counts |= {"fit": self._terms.bumps.size} | ({} if SECOND_ORDER.isdisjoint(counts) else {"delta": 1})
        pairs = [(rows[i], rows[j]) for i, j in request.pairs if i in rows and j in rows]
        return Layout(counts, [rows[place] for place in request.places if place in rows], pairs)

    @functools.cached_property
    def _traced(self) -> VolMoves | None:
        plan = None if self._moves.tables.stochastic else self._moves.plan.traceable()
        if plan is None or plan.tables is None or plan.tables.lowest_deviation() < 1e-4:
            return None
        return self._moves if plan is self._moves.plan else VolMoves(plan, self._request.hold, self._buckets)

    def _swept_names(self, names: Collection[str], positions: Sequence[Position]) -> set[str]:
        """Those that sweeps give, going by the counts of steps that each way would take."""
        if "everything" in self._bumped or self._traced is None:
            return set()
        plan, n_places = self._moves.plan, len(self._layout.places)
        swept = set(names) - _NEVER_SWEPT - SECOND_ORDER - (OF_CORRELATION if "correlation" in self._bumped else set())
        if not isinstance(self._terms, BlendTerms):
            swept.discard("fit")
        counts = {name: self._layout.numbers[name].size for name in names}
        by_asset = 2 * sum(counts[name] for name in swept.intersection(BY_ASSET)) // max(n_places, 1)
        by_pair = 8 * counts.get("pair_risk", 0) / max(plan.dim * (plan.dim - 1), 1)
        others = 4 * ("correlation_risk" in swept) + 2 * sum(counts[name] for name in swept & {"rho", "fit"})
        is_one = len(positions) == 1 or self._request.method == "adjoint"
        if not is_one and not sweeps_pay(self._portfolio, positions, by_asset, by_pair, others, self._follows_index):
            return set()
        if not self._follows_index:
            return swept
        cost = sum(max(self._portfolio.trades[p].dates[-1] for p in each) for each in positions) / plan.times[-1]
        n_bumps = 2 * n_places + 2 * counts.get("cross_gamma", 0)
        return swept | (
            SECOND_ORDER & set(names) if self._request.hold == "model" and 4 + 2 * cost < n_bumps else set()
        )

    @functools.cached_property
    def _follows_index(self) -> bool:
        paths = Paths(self._moves.plan, Sampling(0), Block(0, 1))
        paths.advance_to(min(paths.plan.n_steps, 1))
        return paths.assets.read_by_process

    def _by_bumps(self, names: Collection[str], sizes: Sizes, refit: Refit) -> dict[int, Figure]:
        differences, found = Differences(self._moves, self._layout, sizes, refit), dict[int, Figure]()
        for name in [name for name in self._layout.numbers if name in names and not name.startswith("index_")]:
            if name == "parameter_risk":
                figures: Any = [figure for _, figure in self._parameters.values()]
            else:
                figures = (
                    self._terms.figures(self._moves.plan)
                    if name == "fit" and self._terms
                    else getattr(differences, name)()
                )
            found |= dict(zip(self._layout.numbers[name].tolist(), figures, strict=True))
        if "vega_buckets" in names and "vega" in names:  # their sum, so that the two agree exactly
            by_asset = self._layout.numbers["vega_buckets"].reshape(len(self._layout.places), -1 if found else 0)
            for number, own in zip(self._layout.numbers["vega"].tolist(), by_asset.tolist(), strict=True):
                found[number] = {case: weight for each in own for case, weight in found[each].items()}
        return found

    @functools.cached_property
    def _sizes(self) -> list[Sizes]:
        trades, has_theta = self._portfolio.trades[: self._n_own], "theta" in self._request.names
        largest = _LARGEST_BUMP_ON_OWN_PATHS if self._follows_index else LARGEST_SPOT_BUMP
        return Sizes.of(trades, self._moves.plan, largest, has_theta)

    def _sources(
        self, names: Collection[str], positions: Sequence[Position], refit: Refit, shared: Sizes | None
    ) -> list[Source]:
        places = sorted({place for position in positions for place in position})
        swept = self._swept_names(names, positions)
        traced = {place for place in places if swept and place not in self._bumped}
        alike = defaultdict(list)
        for place in places:
            alike[shared or self._sizes[place], place in traced].append(place)
        groups = []
        for (sizes, is_traced), members in alike.items():
            bumped = set(names) - (swept if is_traced else set())
            groups.append(Group(members, self._by_bumps(bumped, sizes, refit)))
            for name in names if members[0] < self._n_own else ():
                by_bumps = name in bumped and not (name.startswith("index_") and is_traced and "fit" in swept)
                self._methods[name].add("bumps" if by_bumps else "adjoint")
        sources: list[Source] = [self._direct(names), Bumps(self._portfolio, self._moves, groups, TRIGGER_WIDTH, {})]
        if "rho" in names:
            sources += floating_rates(self._portfolio, self._moves, places, self._layout.numbers["rho"].item())
        if traced and self._traced:
            bump = min(spot_bump(self._portfolio.trades[place], _LARGEST_BUMP_ON_OWN_PATHS) for place in traced)
            weigh = self._terms.weigh if isinstance(self._terms, BlendTerms) else None
            sources.append(
                Adjoints(self._portfolio, self._traced, self._layout, swept, traced, bump, self._n_own, weigh)
            )
        return sources

    def _direct(self, names: Collection[str]) -> Direct:
        """The price, and what discounting adds to rho and theta."""
        rate = -float(np.log(self._moves.tables.market.discount(1 / DAYS_PER_YEAR))) * DAYS_PER_YEAR
        parts = {"price": (1.0, 0.0), "theta": (rate, 0.0), "rho": (0.0, -1.0)}
        parts = {name: part for name, part in parts.items() if name == "price" or name in names}
        numbers = np.concatenate([self._layout.numbers[name] for name in parts])
        return Direct(self._n_own, numbers, *np.transpose(list(parts.values())))

    def _run(
        self,
        names: Collection[str],
        positions: Sequence[Position],
        request: Request,
        sizes: Sizes | None = None,
        correction: Correction | None = None,
        refit: Refit = lambda _: None,
    ) -> Array:
        while True:
            self._methods |= {name: set() for name in names}
            sources = self._sources(names, positions, refit, sizes)
            job = Revaluation(self._portfolio, request.seed, positions, self._layout.size, sources, correction)
            try:
                return job.estimate(request.n_paths, request.workers, request.executor, request.progress)
            except NeedsBumpsError as error:
                self._bumped.update(error.args)

    def estimate(self) -> Estimates:
        request = self._request
        positions = [dict.fromkeys(places, 1.0) for places in request.positions]
        if self._terms:
            held = HeldIndex(self._terms, self._quotes, self._moves, self._layout, request, self._run)
            values, unheld = held.estimate(self._portfolio.trades[: self._n_own], self._sizes, positions)
        else:
            values, unheld = self._run(request.names, positions, request), np.zeros(len(positions))
        kinds = {name: kind for name, (kind, _) in self._parameters.items()}
        methods = {name: self._methods[name] for name in request.names}
        return Estimates(
            values,
            self._layout,
            self._portfolio.simulated,
            self._moves.plan,
            self._buckets,
            kinds,
            methods,
            unheld,
        )
