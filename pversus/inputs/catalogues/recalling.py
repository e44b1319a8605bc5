"""Sparing a later finder the first pass over randoms whose files have not changed."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...data.tracers import Summary
from ..record import InMemory, Reading
from .content import ContentCheck

if TYPE_CHECKING:
    from ...parallel.team import Team

KIND = "summary of the randoms"


class _FirstPass(NamedTuple):
    stamps: Any
    summary: Summary
    content: np.ndarray | None  # this rank's


def recalled_summary(
    team: "Team", reading: Reading, check: ContentCheck, treatment: Any, measure: Callable[[], Summary]
) -> Summary:
    """`treatment` is all else that the tracers depend on. Collective.

    Files that may have changed are read again, and are refused unless they hold what they did at first.
    """
    if not team.kept.keeps(KIND) or any(isinstance(part, InMemory) for part in vars(reading).values()):
        return measure()
    stamps = team.on_root(lambda: _stamps(reading))
    place = team.kept.place(team, KIND, replace(reading, rows=None), treatment)
    if first := place.value:
        check.first, check.every_pass = first.content, True
        if stamps and stamps == first.stamps:
            return first.summary
    summary = measure()
    place.keep(_FirstPass(stamps, summary, check.first))
    return summary


def _stamps(reading: Reading) -> Any:
    """None if they cannot tell of a change, as a folder's do not."""
    try:
        files = {path: os.stat(path) for path in reading.paths()}
    except OSError:  # reading it will say why
        return None
    if not all(map(os.path.isfile, files)):
        return None
    return reading.rows, [(s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for s in files.values()]
