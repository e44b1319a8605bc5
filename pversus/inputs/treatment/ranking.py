"""The nth of all ranks' rows in the order of a key, found digit by digit so that no rank holds the keys."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from ...parallel.team import Team

MOST_GATHERED = 2**18
_BASE = 2**16

Keys = Callable[[int, int], Iterable[np.ndarray]]
"""`keys(part, parts)` reads one thread's rows anew, as (n, 2) uint64: a key, and the row's own number."""


def nth_row(team: "Team", keys: Keys, n: int) -> tuple[int, tuple[int, int] | None]:
    """How many rows there are, and the key and number of the nth from 1, if there is one. Collective.

    Each pass counts one more digit, until few enough rows share the nth's digits to be sorted on rank 0.
    """
    digits: list[int] = []

    def matching(part: int) -> Iterable[np.ndarray]:
        for rows in keys(part, team.threads.count):
            for place, digit in enumerate(digits):
                rows = rows[_digit(rows, place) == digit]
            yield rows

    def tally(part: int) -> np.ndarray:
        counts = (np.bincount(_digit(rows, len(digits)), minlength=_BASE) for rows in matching(part))
        return sum(counts, np.zeros(_BASE, np.int64))

    parts, total = range(team.threads.count), 0
    while True:
        with team.agreed():
            counts = np.sum(team.threads.map(tally, parts), axis=0)
        counts = team.sum(counts)
        total = total or int(counts.sum())
        if total < n:
            return total, None
        digit = int(np.searchsorted(counts.cumsum(), n))
        n -= int(counts[:digit].sum())
        digits.append(digit)
        if counts[digit] <= MOST_GATHERED:
            break
    with team.agreed():
        found = team.threads.map(lambda part: list(matching(part)), parts)
    rows = team.gather(np.concatenate([np.empty((0, 2), np.uint64), *(r for part in found for r in part)]))
    return total, team.on_root(lambda: tuple(rows[np.lexsort(rows.T[::-1])[n - 1]].tolist()))


def _digit(rows: np.ndarray, place: int) -> np.ndarray:
    column, within = divmod(place, 4)
    return (rows[:, column] >> np.uint64(48 - 16 * within)).astype(np.uint16)
