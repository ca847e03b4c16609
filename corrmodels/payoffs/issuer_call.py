"""What the regression for an issuer's call sees of a note."""

import numpy as np

from corrmodels._checks import Array
from corrmodels.payoffs.exercise import Offer
from corrmodels.payoffs.note_state import NoteState
from corrmodels.payoffs.observation import Observation
from corrmodels.payoffs.underlyings import pair_shares


def call_offer(note: NoteState, now: Observation) -> Offer:
    """Par for each unit that is alive. A note that has knocked in is another product, so that counts as a level."""
    paths = np.flatnonzero(note.alive > 0)
    underlying, everywhere = note.underlying, np.zeros(now.n_paths)
    performances = underlying.performances(now)
    level, count = underlying.combine(performances), performances.shape[0]
    levels = [level / (1 + level), 1 - note.knock_in.intact(now) + everywhere]
    states = [note.owed / np.maximum(note.alive, 1e-100)]
    if count > 1:
        levels.append((np.minimum(performances, level) / np.maximum(performances, level)).sum(axis=0) / count)
        states.append(now.pair_sum(pair_shares(np.ones(count))))
    if (variances := now.process_variances) is not None:
        states.append(np.sqrt((np.abs(underlying.shares(now)) * now.spots * variances).sum(axis=1) / level))
    if note.final and note.final.has_begun:
        states.append(underlying.combine(note.final.value) + everywhere)
    states += [barrier.intact(now) + everywhere for barrier in note.lizard_barriers]
    size = 1 + note.redemption.participation * level[paths]
    gain, leader = np.full(paths.size, note.par), np.zeros(paths.size, dtype=int)
    return Offer(paths, gain, size, np.stack(levels)[:, paths], np.stack(states)[:, paths], leader)


def call_hedges(note: NoteState, now: Observation) -> list[Array]:
    """The underlying, held throughout, below the put's strike, and there after a knock-in."""
    if note.underlying.initial is None:
        return [np.zeros(now.spots.shape)] * 3
    shares = note.underlying.shares(now) * note.alive[:, None]
    below = note.underlying.level(now) < note.redemption.put_strike
    return [shares, shares * below[:, None], shares * (below * note.knock_in.crossed)[:, None]]
