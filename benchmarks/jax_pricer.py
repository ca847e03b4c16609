"""What a quant would write in JAX: the basket call by Euler steps on local vols, in float64 on one core.

Vols are tabulated by step on an even grid of log levels, so that a step takes no exponential and no search. Paths go
in blocks that fit the cache, and the gradient is taken block by block. Normals are drawn in single precision,
which halves the time.
"""

import math
import os
from collections.abc import Callable
from typing import Any, NamedTuple

os.environ.setdefault("PJRT_NPROC", "1")
os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false --xla_cpu_prefer_vector_width=512")

import jax
import jax.numpy as jnp
import numpy as np

import corrmodels as cm
from benchmarks import books

jax.config.update("jax_enable_x64", True)

BLOCK = 64
_NODES = 256


class Inputs(NamedTuple):
    """What the gradient is to. ``pairs`` are the correlations below the diagonal."""

    spots: Any
    vol_shifts: Any
    pairs: Any


def pricers(dim: int, n_paths: int, n_steps: int) -> tuple[Callable[[], float], Callable[[], tuple[float, Inputs]]]:
    """One gives the price, and the other the price with its gradient. ``n_paths`` are whole blocks."""
    assert n_paths % BLOCK == 0
    market, dt, below = books.skewed_market(dim), 1 / n_steps, np.tril_indices(dim, -1)
    logs, spacing = np.linspace(*np.log(books.LEVELS[[0, -1]]), _NODES, retstep=True)
    vols = np.array([[asset.vol(k * dt, np.exp(logs)) for asset in market.assets] for k in range(n_steps)])
    tables = jnp.asarray(math.sqrt(dt) * vols.reshape(n_steps, -1))
    rows = _NODES * np.arange(dim, dtype=np.int32)[:, None]
    inputs = Inputs(jnp.asarray(market.spots), jnp.zeros(dim), jnp.asarray(cm.equicorrelation(dim, books.RHO)[below]))

    def block_price(start: Any, shifts: Any, root: Any, key: Any) -> Any:
        def step(x: Any, row: tuple[Any, Any]) -> tuple[Any, None]:
            table, normals = row
            place = jnp.clip((x - logs[0]) * (1 / spacing), 0, _NODES - 1.001)
            node = place.astype(jnp.int32)
            low, high = (table.at[rows + node + k].get(mode="promise_in_bounds") for k in (0, 1))
            deviations = low + (place - node) * (high - low) + shifts
            return x + books.RATE * dt + deviations * (root @ normals - deviations / 2), None

        normals = jax.random.normal(key, (n_steps, dim, BLOCK), jnp.float32).astype(float)
        final, _ = jax.lax.scan(step, jnp.broadcast_to(start, (dim, BLOCK)), (tables, normals))
        return math.exp(-books.RATE) * jnp.maximum(jnp.exp(final).mean(axis=0) - 100, 0).mean()

    def terms(given: Inputs) -> tuple[Any, Any, Any]:
        lower = jnp.zeros((dim, dim)).at[below].set(given.pairs)
        root = jnp.linalg.cholesky(lower + lower.T + jnp.eye(dim))
        return jnp.log(given.spots)[:, None], math.sqrt(dt) * given.vol_shifts[:, None], root

    def over_blocks(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        keys = jax.random.split(jax.random.key(1), n_paths // BLOCK)
        return jax.tree.map(lambda each: each.mean(axis=0), jax.lax.map(lambda key: function(*arguments, key), keys))

    @jax.jit
    def price(given: Inputs) -> Any:
        return over_blocks(block_price, terms(given))

    @jax.jit
    def with_gradient(given: Inputs) -> tuple[Any, Inputs]:
        arguments, pull_back = jax.vjp(terms, given)
        value, slopes = over_blocks(jax.value_and_grad(block_price, argnums=(0, 1, 2)), arguments)
        return value, pull_back(slopes)[0]

    return lambda: float(price(inputs)), lambda: jax.device_get(with_gradient(inputs))
