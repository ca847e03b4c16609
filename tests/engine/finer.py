"""The bias of default steps, from a much finer run on the same Brownian paths."""

import copy

import numpy as np

import corrmodels as cm
from corrmodels.engine.blocks import Blocks
from corrmodels.engine.grid import cut, step_numbers
from corrmodels.engine.paths import Paths
from corrmodels.engine.sampling import Sampling
from corrmodels.market import black
from corrmodels.pricing.portfolio import Portfolio


class Summed(Sampling):
    """The normals of a run on the ``fine`` grid, summed over the steps between ``times``."""

    def __init__(self, seed, fine, times):
        super().__init__(seed)
        self.steps, self.ends = np.diff(fine), step_numbers(fine, times)

    def normals(self, block):
        draw_fine = super().normals(block)

        def draw(number, out):
            first, last = self.ends[number : number + 2]
            part, out[:] = np.empty_like(out), 0
            for k in range(first, last):
                draw_fine(k, part)
                out += np.sqrt(self.steps[k] / self.steps[first:last].sum()) * part

        return draw


def differences(payoffs, generator, n_paths, parts=4):
    """By payoff and path, the cash at default steps, less that with every step in ``parts`` and nothing held."""

    def job(default):
        times, finer = default.plan.times, copy.copy(default)
        counts = np.full(times.size - 1, max(parts, 100 // times.size))
        finer.lay_out(frozenset({"matrices", "index"} - (default.plan.left_out & {"index"})), cut(times, counts))
        summed = Summed(1, finer.plan.times, times)
        for block in Blocks.of(n_paths, finer.plan.floats_per_path):
            coarse = default.values(Paths(default.plan, summed, block))
            yield (coarse - finer.values(Paths(finer.plan, Sampling(1), block)))[0, :, : block.n_paths]

    return Portfolio(payoffs, generator, 1).run(lambda default: np.hstack(list(job(default))))


def bias(samples):
    return samples.mean(axis=1), samples.std(axis=1) / np.sqrt(samples.shape[1])


def smile_bias(generator, t, n_paths):
    """In vol points, with its error, from about the 10-delta put to the 10-delta call on the index."""
    market = generator.market
    forward, deviations = float(market.index_forward(t)), np.array([-1.3, -0.6, 0.0, 0.5, 1.0])
    at_the_money = float(cm.index_smile(generator, t, 1.0, 2000, seed=1, workers=1).implied_vol)
    ratios = np.exp(deviations * at_the_money * np.sqrt(t))
    vols = cm.index_smile(generator, t, ratios, 4000, seed=1, workers=1).implied_vol.values
    options = {f"{k}": cm.IndexOption("put" if k < 1 else "call", k * forward, t) for k in ratios}
    samples = differences(options | {"forward": cm.IndexOption("call", 0.0, t)}, generator, n_paths)
    samples, hedge = samples[:-1], samples[-1]  # whose mean is 0, as every step keeps the forward
    samples -= np.outer(samples @ hedge / max(hedge @ hedge, 1e-300), hedge)
    vegas = market.discount(t) * forward * black.vega(ratios, vols, t)
    return bias(100 * samples / vegas[:, None])
