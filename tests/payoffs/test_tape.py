import copy
import pickle

import numpy as np
import pytest

from corrmodels.payoffs.tape import Tape, UntraceableError, held

MASK = np.arange(20).reshape(5, 4) % 3 == 0
OPERATIONS = {
    "add": lambda a, b: a + b + 1,
    "subtract": lambda a, b: 1 - a - b,
    "multiply": lambda a, b: a * b * a,
    "divide": lambda a, b: 2 / a / b,
    "power": lambda a, b: a**b + a**2 + 2**b,
    "maximum": lambda a, b: np.maximum(a, b) + np.maximum(0.5, a),
    "minimum": lambda a, b: np.minimum(a, b) + np.minimum(a, a),
    "signs": lambda a, b: abs(-a + (+b)),
    **{
        name: lambda a, b, name=name: getattr(np, name)(a * b)
        for name in ("square", "sqrt", "exp", "expm1", "log", "log1p", "arcsin", "tanh")
    },
    **{
        f"{name} {axis} {kept}": lambda a, b, n=name, axis=axis, kept=kept: getattr(a * b, n)(axis, keepdims=kept)
        for name in ("sum", "mean", "prod", "min", "max")
        for axis, kept in ((None, False), (0, True), (-1, False), ((0, 1), True))
    },
    "where": lambda a, b: np.where(MASK, a, b) + np.where(MASK, 1.0, a),
    "clip": lambda a, b: np.clip(a, 0.3, b) + a.clip(min=0.5) + np.clip(a, None, 0.6),
    "einsum": lambda a, b: np.einsum("pi,pj->ij", a, a * b),
    "matmul": lambda a, b: a @ b,
    "stack": lambda a, b: np.stack([a[0], b, np.ones(4)], axis=-1),
    "concatenate": lambda a, b: np.concatenate([a, np.ones((5, 2)), a * b], axis=1),
    "vstack": lambda a, b: np.vstack([b, a, np.ones(4)]),
    "sort": lambda a, b: np.sort(a, axis=0) * np.sort(b),
    "slices": lambda a, b: a[1:, ::-1] * b[None] + a[..., 2, None][:4],
    "repeated places": lambda a, b: a[[0, 0, 3], [1, 1, 2]] * b[np.array([2, 2, 2])],
    "mask": lambda a, b: a[MASK] * b[0],
    "rows": lambda a, b: sum(row * b for row in a.copy()),
    "transpose": lambda a, b: a.T * b[:, None],
    "copies": lambda a, b: copy.deepcopy(a) * copy.copy(b),
}


def slopes(function, weights, *values):
    tape = Tape(trusted=False)
    inputs = [tape.node(each) for each in values]
    found = tape.derivatives([(function(*inputs), weights)])
    return [found.get(each.number, 0.0) for each in inputs]


@pytest.mark.parametrize("name", OPERATIONS)
def test_each_operation_has_the_slopes_of_finite_differences(name):
    function, rng = OPERATIONS[name], np.random.default_rng(1)
    for _ in range(5):
        a, b = rng.uniform(0.1, 0.9, (5, 4)), rng.uniform(0.1, 0.9, 4)
        da, db, weights = (rng.normal(size=np.shape(each)) for each in (a, b, function(a, b)))
        up, down = (np.sum(weights * function(a + h * da, b + h * db)) for h in (1e-7, -1e-7))
        in_a, in_b = slopes(function, weights, a, b)
        assert np.sum(in_a * da) + np.sum(in_b * db) == pytest.approx((up - down) / 2e-7, rel=1e-5, abs=1e-7)


def test_a_product_with_zeros_has_the_product_of_the_others_as_its_slope():
    values = np.array([[0.0, 2.0, 3.0], [0.0, 0.0, 3.0]])
    assert slopes(lambda a: a.prod(axis=1), np.ones(2), values)[0].tolist() == [[6, 0, 0], [0, 0, 0]]


WAYS_OFF = {
    "comparison": lambda a: a > 1,
    "asarray": np.asarray,
    "list of arrays": lambda a: np.array([a, a]),
    "float": lambda a: float(a[0]),
    "int": lambda a: int(a[0]),
    "round": lambda a: round(a[0]),
    "np.round": np.round,
    "floor": lambda a: a // 1,
    "sign": np.sign,
    "truth": lambda a: bool(a[0]),
    "condition": lambda a: np.where(a, 1, 0),
    "argmax": lambda a: a.argmax(),
    "astype": lambda a: a.astype(int),
    "values": lambda a: a.values,
    "write": lambda a: a.copy().__setitem__(0, 1.0),
    "write into": lambda a: np.zeros(3).__setitem__(slice(None), a),
    "in place": lambda a: np.zeros(3).__iadd__(a),
    "accumulate": np.maximum.accumulate,
    "pickle": pickle.dumps,
    "held": held,
}


@pytest.mark.parametrize("name", WAYS_OFF)
def test_what_would_lose_a_derivative_is_refused_and_remembered(name):
    tape = Tape(trusted=False)
    with pytest.raises(UntraceableError):
        WAYS_OFF[name](tape.node(np.array([0.5, 1.5, 2.5])))
    assert tape.has_failed


CHANGED_LATER = {
    "factor": (lambda a, given: a * given, [2.0, 0.0], [2, 0]),
    "weights": (lambda a, given: a[None] @ given, [2.0, 0.0], [2, 0]),
    "einsum": (lambda a, given: np.einsum("i,i->i", a, given), [2.0, 0.0], [2, 0]),
    "condition": (lambda a, given: np.where(given, a, 0.0), [True, False], [1, 0]),
    "index": (lambda a, given: a[given], [1, 1], [0, 2]),
    "part of an index": (lambda a, given: a[None][:, given], [1, 1], [0, 2]),
}


@pytest.mark.parametrize("kind", [np.array, list])
@pytest.mark.parametrize("name", CHANGED_LATER)
def test_slopes_use_plain_values_as_they_were_at_the_time(name, kind):
    operation, values, expected = CHANGED_LATER[name]

    def function(a):
        result = operation(a, given := kind(values))
        given[0] = 0
        return result.sum()

    assert slopes(function, np.ones(()), np.array([0.5, 1.5]))[0].tolist() == expected
