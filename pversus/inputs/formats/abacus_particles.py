"""Abacus's bit-packed particles, RVint and pack9. Positions come out in Mpc/h, and velocities in km/s."""

from bisect import bisect_right
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..source import Block, Column, Source, field_names, spans
from .abacus_blocks import AsdfArray

_RECORDS = 2**16  # of pack9 between bookmarks, and so in a block
_CELL_MARK = 0xFF  # the first byte of a pack9 record that starts a cell
_STEP = 0.0005  # pack9's resolution, in cells and in a cell's unit of velocity


@dataclass(kw_only=True)
class RvintSource(Source):
    """An int32 for each axis: 20 bits of position in millionths of the box, then 12 bits of velocity."""

    array: AsdfArray
    side: float

    def blocks(self, columns: Collection[Column], start: int, stop: int) -> Iterator[Block]:
        names = field_names(columns)
        for words in self.array.read(spans(start, stop)):
            yield {name: self._unpack(name, words) for name in names}

    def _unpack(self, name: str, words: np.ndarray) -> np.ndarray:
        steps, step = (
            (words >> 12, self.side / 1e6) if name == "pos" else ((words & 0xFFF) - 2048, 6000 / 2048)
        )
        return np.multiply(steps, step, out=np.empty(words.shape, np.float32))


class Bookmark(NamedTuple):
    """What it takes to start reading pack9 at some record."""

    row: int  # particles before it
    cell: bytes  # the record of the cell that is open there


@dataclass(kw_only=True)
class Pack9Source(Source):
    """Records of six 12-bit numbers: a cell's, and then its particles', which are relative to it."""

    array: AsdfArray
    side: float
    box_speed: float  # km/s that shift a particle by the box in redshift space
    bookmarks: list[Bookmark]

    def blocks(self, columns: Collection[Column], start: int, stop: int) -> Iterator[Block]:
        if start >= stop:
            return
        names, rows = field_names(columns), [mark.row for mark in self.bookmarks]
        chosen = slice(bisect_right(rows, start) - 1, bisect_right(rows, stop - 1))
        parts = self.array.read(_record_ranges(self.array)[chosen])
        for mark, records in zip(self.bookmarks[chosen], parts, strict=True):
            wanted = slice(max(0, start - mark.row), stop - mark.row)
            block = self._unpack(names, records.view(np.uint8), mark.cell)
            yield {name: values[wanted] for name, values in block.items()}

    def _unpack(self, names: list[str], records: np.ndarray, open_cell: bytes) -> Block:
        """In single precision throughout, which gives the values that Abacus's users know."""
        is_cell = records[:, 0] == _CELL_MARK
        members = np.diff(np.flatnonzero(is_cell), prepend=-1, append=len(records)) - 1
        cells = _numbers(np.vstack([np.frombuffer(open_cell, np.uint8), records[is_cell]])) + 2000
        if (cells[1] <= 0).any():
            raise InputError(f"{self.name} is damaged: a pack9 cell has no size")
        numbers = _numbers(records.compress(~is_cell, axis=0))
        fraction = np.float32(1 / cells[1])
        block = {}
        if "pos" in names:
            width = np.float64(np.float32(self.side) * fraction)
            centres = np.float32((cells[3:] + 0.5) * width - np.float32(self.side) / 2)
            offsets = numbers[:3] * np.repeat(np.float32(_STEP * width), members)
            block["pos"] = (offsets + np.repeat(centres, members, axis=1)).T
        if "vel" in names:
            unit = np.float32(_STEP * cells[2]) * fraction * np.float32(self.box_speed)
            block["vel"] = (numbers[3:] * np.repeat(unit, members)).T
        return block


def _numbers(records: np.ndarray) -> np.ndarray:
    """(6, n). Three bytes hold two numbers, and the middle one has four bits of each."""
    by_byte = records.T.astype(np.int16, order="C")
    first, middle, last = by_byte[0::3], by_byte[1::3], by_byte[2::3]
    numbers = np.empty((6, len(records)), np.int16)
    numbers[0::2] = first << 4 | middle & 0xF
    numbers[1::2] = middle >> 4 << 8 | last
    return numbers - 2048


def _record_ranges(array: AsdfArray) -> list[tuple[int, int]]:
    return [(first, min(first + _RECORDS, array.shape[0])) for first in range(0, array.shape[0], _RECORDS)]


def index_pack9(array: AsdfArray) -> tuple[int, list[Bookmark]]:
    """The number of particles, which no header states, and bookmarks. This reads the whole array."""
    rows, cell, bookmarks = 0, b"", []
    for records in array.read(_record_ranges(array)):
        cells = np.flatnonzero(records.view(np.uint8)[:, 0] == _CELL_MARK)
        if not cell and 0 not in cells:
            raise InputError(f"{array.path} is damaged: its pack9 particles do not start with a cell")
        cell = cell or records[0].tobytes()
        bookmarks.append(Bookmark(rows, cell))
        rows += len(records) - len(cells)
        if len(cells):
            cell = records[cells[-1]].tobytes()
    return rows, bookmarks
