"""Payoffs and processes as users write them, in a module that worker processes can import."""

import os
import signal
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import corrmodels as cm


@dataclass(eq=False)
class FaultyPayoff(cm.Payoff):
    fault: str

    def dates(self, market):
        return [0.1]

    def observe(self, state, now):
        return {"nan": np.where(now.spots[:, 0] > 110, np.nan, 0.0), "shape": now.spots}[self.fault]


class Wobbling(cm.CorrelationProcess):
    def __init__(self, fault=None):
        self.fault = fault

    def start(self, step):
        return np.full(step.n_paths, 0.5)

    def evolve(self, state, step):
        if self.fault == "raise":
            raise ZeroDivisionError("no regime")
        return step.rng.uniform(0, 1, step.n_paths) + {None: 0, "nan": np.nan, "invalid": 1}[self.fault]

    def correlation(self, state, step):
        return np.where(np.eye(step.dim, dtype=bool), 1.0, state[:, None, None])


@dataclass(eq=False)
class KillsItsWorker(cm.IndexOption):
    """Counts its blocks as files in ``folder``, and kills the process that runs the sixth."""

    folder: Path

    def observe(self, state, now):
        for count in range(6):
            try:
                (self.folder / str(count)).touch(exist_ok=False)
            except FileExistsError:
                continue
            if count == 5:
                os.kill(os.getpid(), signal.SIGKILL)
            break
        return super().observe(state, now)
