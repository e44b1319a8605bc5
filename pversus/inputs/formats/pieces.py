"""A snapshot's pieces and particle types, in any format."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from ..source import Source

_TYPE_NAMES = {"gas": 0, "dm": 1, "stars": 4, "bh": 5}


def parse_particle_types(value: Any) -> list[int]:
    """One type or several, by number or name. Dark matter if None."""
    items = value if isinstance(value, list | tuple) else [1 if value is None else value]
    words = " ".join(map(str, items)).lower().replace(",", " ").replace("parttype", "").split()
    if not words or not all(word.isdecimal() or word in _TYPE_NAMES for word in words):
        raise InputError(
            f"particle_type must be numbers such as 1, or {', '.join(_TYPE_NAMES)}; not {value!r}"
        )
    return sorted({_TYPE_NAMES[word] if word in _TYPE_NAMES else int(word) for word in words})


@dataclass(frozen=True)
class Snapshot:
    """The names of all pieces, kept short because every piece of a glob gives them again."""

    stem: str
    count: int = 0  # of numbered pieces; 0 if `stem` is the one file
    suffix: str = ""

    @property
    def paths(self) -> list[str]:
        if not self.count:
            return [self.stem]
        paths = []
        for index in range(self.count):
            paths.append(f"{self.stem}.{index}{self.suffix}")
            if not os.path.isfile(paths[-1]):
                raise InputError(f"{paths[-1]} is missing: it is one of the snapshot's {self.count} pieces")
        return paths


def numbered(path: str, count: int) -> Snapshot:
    if count <= 1:
        return Snapshot(path)
    match = re.fullmatch(r"(.*)\.([0-9]+)(\.[A-Za-z][A-Za-z0-9]*|)", path)
    if not match or int(match[2]) >= count:
        suffix = ".hdf5" * path.lower().endswith((".hdf5", ".h5"))
        raise InputError(
            f"{path} is one of {count} pieces, but the others cannot be found: "
            f"they must be called NAME.0{suffix} to NAME.{count - 1}{suffix}"
        )
    return Snapshot(match[1], count, match[3])


@dataclass(frozen=True)
class Piece:
    path: str
    sources: list[Source]  # one for each wanted type that it holds
    counts: dict[int, int]  # by type, as Python integers, which cannot overflow
    totals: dict[int, int]  # the header's claim for all pieces
    time: float | None


def set_masses(source: Source, kind: int, tabled: float, mixed: bool) -> None:
    """From the header's table, or else from a column. Types that are `mixed` need one or the other."""
    listed = next((name for name in ("Masses", "DynamicalMasses", "Mass") if name in source.fields), None)
    if mixed and not (tabled or listed):
        raise InputError(
            f"{source.name}: particles of type {kind} have no masses, so they cannot be mixed with others"
        )
    source.masses = repr(tabled) if tabled else listed or "1.0"


def check_whole(pieces: Sequence[Piece], types: Sequence[int]) -> None:
    """Refuse pieces that do not make up one snapshot with particles of each wanted type."""
    first = pieces[0]
    for piece in pieces:
        if piece.time != first.time:
            raise InputError(
                f"{piece.path} is at time {piece.time} and {first.path} at {first.time}: "
                "they are not pieces of one snapshot"
            )
    found = {kind: sum(piece.counts.get(kind, 0) for piece in pieces) for kind in first.counts}
    for kind in types:
        if not found.get(kind):
            present = ", ".join(f"{other} ({count:,})" for other, count in found.items() if count) or "none"
            raise InputError(
                f"{first.path} has no particles of type {kind}. Its types, which --particle-type "
                f"(particle_type) chooses from, are: {present}"
            )
        # Older codes keep the total's high word apart, or lose it.
        if len(pieces) > 1 and first.totals.get(kind) and (found[kind] - first.totals[kind]) % 2**32:
            raise InputError(
                f"{first.path}: the header promises {first.totals[kind]:,} particles of type {kind}, "
                f"but the {len(pieces)} pieces hold {found[kind]:,}"
            )
