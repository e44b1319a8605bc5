"""An array stored as plain bytes at some offset of a file, as in .npy files and FITS images."""

import math
import os
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import cycle
from typing import Any

import numpy as np

from ..files import open_bytes, read_array
from ..source import BLOCK_BYTES, Block, Column, SeparateColumns, current_folder, field_names, spans

_MOST_STREAMS = 8


@dataclass(frozen=True)
class RawArray:
    path: str
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype
    fortran_order: bool = False
    member: str | None = None  # of a zip archive, if it is compressed; the offset is then within it
    folder: str = field(default_factory=current_folder)

    @property
    def end(self) -> int:
        return self.offset + math.prod(self.shape) * self.dtype.itemsize

    @property
    def row_bytes(self) -> int:
        return math.prod(self.shape[1:]) * self.dtype.itemsize

    def blocks(self, start: int, stop: int, row_bytes: int = 0) -> Iterator[np.ndarray]:
        """`array[start:stop]`, in pieces along the first axis. Arrays with one `row_bytes` keep in step."""
        if self.fortran_order and len(self.shape) == 3:
            yield from self._fortran_planes(start, stop, self.row_bytes)
            return
        by_column = self.fortran_order and len(self.shape) == 2
        with ExitStack() as stack:
            # Going back in a compressed stream unpacks it from its start, so each column has its own.
            count = min(self.shape[1], _MOST_STREAMS) if by_column else 1
            path = os.path.join(self.folder, self.path)
            streams = [stack.enter_context(open_bytes(path, self.member)) for _ in range(count)]
            for first, last in spans(start, stop, row_bytes or self.row_bytes):
                if by_column:
                    starts = (first + self.shape[0] * column for column in range(self.shape[1]))
                    places = zip(
                        cycle(streams), (self.offset + index * self.dtype.itemsize for index in starts)
                    )
                    yield np.stack([read_array(*at, (last - first,), self.dtype) for at in places], axis=1)
                else:
                    shape = (last - first, *self.shape[1:])
                    yield read_array(streams[0], self.offset + first * self.row_bytes, shape, self.dtype)

    def _fortran_planes(self, start: int, stop: int, plane_bytes: int) -> Iterator[np.ndarray]:
        # Every x-plane is spread over the whole file, so each block costs a pass: make at most eight.
        nx, ny, nz = self.shape
        step = max(1, BLOCK_BYTES // plane_bytes, -(-(stop - start) // 8))
        with open_bytes(self.path) as stream:
            for first in range(start, stop, step):
                last = min(first + step, stop)
                block = np.empty((last - first, nz, ny), self.dtype)
                for z in range(nz):
                    offset = self.offset + z * ny * nx * self.dtype.itemsize
                    block[:, z] = read_array(stream, offset, (ny, nx), self.dtype)[:, first:last].T
                yield block.transpose(0, 2, 1)


@dataclass(kw_only=True)
class RawColumns(SeparateColumns):
    """An array for each field."""

    arrays: dict[str, RawArray]

    @classmethod
    def of(cls, arrays: dict[str, RawArray], **facts: Any) -> "RawColumns":
        lengths = {name: array.shape[0] for name, array in arrays.items()}
        fields = {name: sum(array.shape[1:]) for name, array in arrays.items()}
        return cls(arrays=arrays, lengths=lengths, fields=fields, rows=max(lengths.values()), **facts)

    def blocks(self, columns: Collection[Column], start: int, stop: int) -> Iterator[Block]:
        arrays = {name: self.arrays[name] for name in field_names(columns)}
        row_bytes = sum(array.row_bytes for array in arrays.values())
        for parts in zip(*(array.blocks(start, stop, row_bytes) for array in arrays.values()), strict=True):
            yield dict(zip(arrays, parts, strict=True))
