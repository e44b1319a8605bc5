"""Whether some weights are fill values, such as -999 or 1e20, that stand for a missing number.

Halo masses span as many decades, but leave no gap. So the test is for empty octaves below a few weights.
"""

import math
import re
from typing import NamedTuple

import numpy as np

from ..data.tracers import Summary, Tracers
from .occupied_nodes import report

_BIAS = 1023  # the octave of 1.0
_LEAST_FILL = 64.0  # if positive: smaller weights that stand apart may be probabilities
_GAP, _NEGATIVE_GAP = 5, 4  # empty octaves
_UNLIKELY = 20  # a tail as heavy as the haloes' puts k weights above n empty octaves once in 2^(kn) times
_FEW = 0.005  # of the rows: more may be a heavier kind of particle
_NARROW = 2  # octaves: many weights that fill more are real, as masses above a floor are
_NAMED = 5


class _Row(NamedTuple):
    number: int
    weight: float
    position: list[float]


def check_weights(tracers: Tracers, summary: Summary, strict: bool, of_randoms: bool = False) -> None:
    """`summary` may be of the same tracers at other positions. Collective, with a pass only to name rows."""
    if summary.octaves is None:
        return
    with tracers.team.meter.phase("checks"):
        low, high = _limits(summary.octaves, summary.largest_weight)
        if math.isfinite(low) or math.isfinite(high):
            fault = _describe(tracers, low, high, "--random-select" if of_randoms else "--select")
            report(tracers.team, lambda: fault, strict)


def _limits(octaves: np.ndarray, largest: float) -> tuple[float, float]:
    """Ordinary weights lie strictly between these, which are infinite if all do."""
    positive, negative = octaves.copy()
    positive[0] = 0  # zeros leave a gap below any weight
    rows, filled = int(positive.sum()), np.flatnonzero(positive)
    if not rows:
        return -math.inf, math.inf
    high = math.inf
    for below, first in _gaps(filled, _GAP):
        if _least_in(first) >= _LEAST_FILL and _stand_apart(positive, below, first, rows, largest):
            high, filled = _least_in(first), filled[filled < first]
            break

    # A negative weight matters if it cancels many ordinary ones, however heavy the heaviest of those is.
    shares = 2.0 ** (filled - filled[-1])
    mean = int(filled[-1]) + math.floor(math.log2(np.average(shares, weights=positive[filled])))
    beyond = mean + 1 + np.flatnonzero(negative[mean + 1 :])
    for below, first in _gaps(np.append(mean, beyond), _NEGATIVE_GAP):
        if below == mean or _stand_apart(negative, below, first, rows, largest):
            return -_least_in(first), high
    return -math.inf, high


def _gaps(filled: np.ndarray, least: int) -> list[tuple[int, int]]:
    """The octaves on both sides of each run of at least so many empty ones."""
    return [(int(filled[i]), int(filled[i + 1])) for i in np.flatnonzero(np.diff(filled) > least)]


def _least_in(octave: int) -> float:
    return math.ldexp(1, octave - _BIAS)


def _stand_apart(counts: np.ndarray, below: int, first: int, rows: int, largest: float) -> bool:
    """Whether the weights from octave `first` up are neither a tail of the others nor a second population."""
    empty, above = first - below - 1, int(counts[first:].sum())
    holds_largest = counts[math.frexp(largest)[1] - 1 + _BIAS] > 0
    is_nines = largest < 1e6 and set(f"{largest:g}") <= set("9.")  # as no kind of particle's mass is
    is_narrow = np.count_nonzero(counts[first:]) <= _NARROW
    if (empty >= _UNLIKELY and is_narrow) or (holds_largest and is_nines):
        return 2 * above < rows
    return above <= _FEW * rows and (
        empty * above >= _UNLIKELY or (holds_largest and _is_usual_fill(largest))
    )


def _is_usual_fill(size: float) -> bool:
    """All nines, a power of ten, or the end of a 16-bit integer's range."""
    return bool(re.match(r"(9\.9+|1\.)0*e", f"{size:.5e}")) or size in (32767, 32768, 65535)


def _describe(tracers: Tracers, low: float, high: float, flag: str) -> str:
    """Collective."""
    team, rows, count, largest = tracers.team, 0, 0, 0.0
    named: list[_Row] = []
    with team.agreed():
        for positions, weights in tracers.read():  # on one thread, which keeps the rows in order
            assert weights is not None
            is_fill = (weights <= low) | (weights >= high)
            for i in np.flatnonzero(is_fill)[: _NAMED - len(named)].tolist():
                named.append(_Row(rows + i, float(weights[i]), positions[i].tolist()))
            largest = max(largest, float(weights[~is_fill].max(initial=0)))
            rows, count = rows + len(weights), count + int(is_fill.sum())
    shares, named, rows = team.allgather((rows, named)), [], 0
    for held, of_rank in shares:
        named += [row._replace(number=rows + row.number) for row in of_rank]
        rows += held
    count, largest, named = team.sum(count), team.max(largest), named[:_NAMED]

    numbers = ", ".join(str(row.number) for row in named)
    if count > len(named):
        numbers += f" and {count - len(named):,} more"
    values = ", ".join(dict.fromkeys(f"{row.weight:g}" for row in named))
    place = ", ".join(f"{coordinate:.6g}" for coordinate in named[0].position)
    return (
        f"{tracers.name}: {count:,} of {rows:,} weights seem to be fill values, which spoil the density: "
        f"{values} in {'row' if count == 1 else 'rows'} {numbers} (counting from 0; row {named[0].number} is "
        f"at {place}), while the others are at most {largest:.3g}. Mend them, or leave those rows out of the "
        "search with "
        f"{flag} ({flag[2:].replace('-', '_')}= in Python)"
    )
