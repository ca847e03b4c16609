"""Assertions shared by the Monte Carlo tests."""

import numpy as np


def assert_within_errors(estimate, stderr, expected, slack=0.0, errors=4):
    """Every estimate is within four standard errors, plus ``slack``, of its expected value."""
    estimate, stderr, expected = (np.asarray(x, dtype=float) for x in (estimate, stderr, expected))
    assert np.all(np.abs(estimate - expected) <= errors * stderr + slack), f"{estimate} +/- {stderr} against {expected}"


def assert_mean(samples, expected, slack=0.0):
    """The mean over the first axis is within four standard errors of ``expected``."""
    samples = np.asarray(samples)
    stderr = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    assert_within_errors(samples.mean(axis=0), stderr, expected, slack + 1e-12)
