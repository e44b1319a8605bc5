"""The pairs of single centres with a survey's randoms, kept for later mocks.

The voids' randoms are drawn from one set of points in the mask, so most were counted for an earlier mock.
Each rank keeps its own part of a point's pairs, as the integers that a separate run would add up.
"""

from bisect import bisect_right
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from ..data.grid import Grid
from ..parallel.kept import Stored
from ..parallel.team import Team
from .correlation_settings import CorrelationSettings
from .pairs import PairCounter
from .sorted_randoms import SortedRandoms

MOST_THREADS = 8
"""Each has its own counts for a batch of centres, and more would also find too few chunks in its layers."""

_KIND = "pairs of the points in the mask"
_MOST_BYTES = 2**31  # that all ranks keep for one set of randoms
_BATCH_BYTES = 3 * 2**24  # of counts, in each thread


@dataclass
class _Known:
    """A point's name is the bytes of its x, y and z, and of the unit that its pairs are in."""

    stored: Stored  # a table of pairs for each batch, by its first number
    firsts: list[int] = field(default_factory=lambda: [0])
    numbers: dict[bytes, int | None] = field(default_factory=dict)  # None if it does not reach this rank
    is_full: bool = False

    def pairs(self, number: int) -> np.ndarray:
        first = self.firsts[bisect_right(self.firsts, number) - 1]
        return self.stored.row(first, number - first)

    def add(self, team: Team, names: list[bytes], own: list[bytes], counts: np.ndarray) -> None:
        """`counts` are of those that reach this rank. Collective, so that all ranks know the same names."""
        first, low, high = self.firsts[-1], counts.min(initial=0), counts.max(initial=0)
        # Pairs without weights fit in a byte or two.
        self.stored[first] = counts.astype(np.min_scalar_type(high)) if low == 0 and high < 2**16 else counts
        if is_written := self.stored.is_whole(team, _KIND):
            self.numbers |= dict.fromkeys(names) | {name: first + row for row, name in enumerate(own)}
            self.firsts.append(first + len(own))
        self.is_full = not is_written or team.sum(self.stored.size) >= _MOST_BYTES


def count_by_centre(
    randoms: SortedRandoms,
    grid: Grid,
    settings: CorrelationSettings,
    voids: int,
    spheres: np.ndarray,
    region: np.ndarray,
    counter: PairCounter,
) -> np.ndarray:
    """What `counter` gives for its unscaled `spheres`: so many `voids`, then their randoms. Collective."""
    team, unit = randoms.unsorted.team, counter.unit(randoms.unsorted)
    key = randoms.unsorted.summary, grid, settings.s_edges, settings.nmu
    known = team.kept.place(team, _KIND, key).made(lambda: _Known(team.kept.new_file()))
    voids, points, region = team.broadcast((voids, spheres[:, :3], region))
    names = [row.tobytes() for row in np.column_stack([points, np.full(len(points), unit)])]
    regions_of, may_recur = defaultdict(list), set(names[voids:])
    for index in np.argsort(points[:, 1], kind="stable").tolist():  # so that a batch needs few layers
        regions_of[names[index]].append(region[index])
    totals = np.zeros(counter.shape, np.int64)

    def add(name: bytes, pairs: np.ndarray) -> None:
        for number in regions_of[name]:
            totals[number] += pairs

    with team.agreed():
        for name in regions_of:
            if (number := known.numbers.get(name)) is not None:
                add(name, known.pairs(number))

    new = [name for name in regions_of if name not in known.numbers]
    step, reach = max(1, _BATCH_BYTES // totals[0].nbytes), 1.001 * settings.s_edges[-1]
    for batch in (new[start : start + step] for start in range(0, len(new), step)):
        centres = np.frombuffer(bytearray().join(batch)).reshape(-1, 4)
        near = randoms.between(centres[0, 1] - reach, centres[-1, 1] + reach)
        centres[:, 3], on_root = 1, np.arange(len(batch) * team.is_root)
        of_batch = PairCounter(team, grid, centres[on_root], on_root, len(batch), settings, None)
        rows, counts = of_batch.count_own(near, unit)
        own = [batch[row] for row in rows]
        for name, pairs in zip(own, counts, strict=True):
            add(name, pairs)
        if not known.is_full:
            lasting = [[name for name in some if name in may_recur] for some in (batch, own)]
            known.add(team, lasting[0], lasting[1], counts[np.array([n in may_recur for n in own], bool)])
    return team.sum(totals) * unit
