"""Where the assets' normals come from."""

from collections.abc import Callable

import numpy as np

from corrmodels._checks import Array
from corrmodels.engine.blocks import Block
from corrmodels.engine.seeds import path_streams
from corrmodels.kernels.random import fill_normals

Draw = Callable[[int, Array], None]
"""Fills an array of shape ``(n_normals, n_paths)`` for a step, given by its number. Steps come in order."""


class Sampling:
    """Pseudo-random paths. Antithetic neighbours have opposite normals and the same streams otherwise."""

    def __init__(self, seed: int, antithetic: bool = False) -> None:
        self.seed, self.antithetic = seed, antithetic

    def streams(self, purpose: str, block: Block) -> np.ndarray:
        return path_streams(self.seed, purpose, block.first, block.width, 2 if self.antithetic else 1)

    def normals(self, block: Block) -> Draw:
        return self.pseudo_random("normals", block)

    def pseudo_random(self, purpose: str, block: Block) -> Draw:
        streams = self.streams(purpose, block)
        signs = np.tile([1.0, -1.0], block.width // 2) if self.antithetic else None

        def draw(number: int, out: Array) -> None:
            fill_normals(streams, out)
            if signs is not None:
                out *= signs

        return draw
