"""Covering arrays: few rows, in which every choice of a few features' values appears together."""

import itertools
import random


def meetings(row, strength):
    """Each set of ``strength`` features of a row, with their values."""
    return {frozenset(items) for items in itertools.combinations(row.items(), strength)}


def covering_array(features, strength, seed):
    """Greedily, the row that adds most. The seed breaks ties."""
    rows = [dict(zip(features, values, strict=True)) for values in itertools.product(*features.values())]
    random.Random(seed).shuffle(rows)
    new, chosen = [meetings(row, strength) for row in rows], []
    while covered := set(max(new, key=len)):
        chosen.append(rows[new.index(covered)])
        for each in new:
            each -= covered
    return chosen
