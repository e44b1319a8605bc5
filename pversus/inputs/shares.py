"""Which rows of a catalogue, or planes of a mesh, are this rank's."""

from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from .formats.arrays import fingerprint

if TYPE_CHECKING:
    from ..parallel.team import Team


def agreed_text(team: "Team", value: object, text: list[str] | None, what: str) -> list[str] | None:
    """The paths or names that the ranks gave in place of arrays, if any did. The rest may pass None."""
    speaker = team.min(team.rank if text else team.size)
    if speaker == team.size:
        return None
    agreed = team.broadcast(text, speaker)
    with team.agreed():
        if value is not None and text != agreed:
            raise InputError(
                f"{what} must be the same on every rank, unless all pass arrays: rank {speaker} has "
                f"{' '.join(agreed)}, rank {team.rank} has {' '.join(text or ['an array'])}"
            )
    return agreed


def even_share(team: "Team", rows: int) -> range:
    return range(rows * team.rank // team.size, rows * (team.rank + 1) // team.size)


def own_share(team: "Team", lengths: Sequence[int]) -> range:
    """This rank's rows, when rank r holds `lengths[r]` of them."""
    start = sum(lengths[: team.rank])
    return range(start, start + lengths[team.rank])


def overlaps(lengths: Sequence[int], share: range) -> Iterator[tuple[int, int, int]]:
    """Which parts, laid end to end, hold `share`: the index of each, and the start and stop within it."""
    offset = 0
    for index, length in enumerate(lengths):
        start, stop = max(share.start - offset, 0), min(share.stop - offset, length)
        if start < stop:
            yield index, start, stop
        offset += length


def same_everywhere(team: "Team", arrays: Collection[np.ndarray]) -> bool:
    """Whether several ranks all hold the same arrays. A sample settles nearly every no. Collective."""
    if team.size == 1:
        return False
    for sample in (True, False):
        mine = fingerprint(arrays, sample)
        if team.any(mine != team.broadcast(mine)):
            return False
    return True
