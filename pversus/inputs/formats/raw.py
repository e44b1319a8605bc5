"""An array stored as plain bytes at some offset of a file, as in .npy files and FITS images."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..files import open_bytes, read_array
from ..source import BLOCK_BYTES, spans


@dataclass(frozen=True)
class RawArray:
    path: str
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype
    fortran_order: bool = False

    @property
    def end(self) -> int:
        return self.offset + math.prod(self.shape) * self.dtype.itemsize

    def blocks(self, start: int, stop: int) -> Iterator[np.ndarray]:
        """`array[start:stop]`, in pieces along the first axis."""
        row_bytes = math.prod(self.shape[1:]) * self.dtype.itemsize
        if self.fortran_order and len(self.shape) == 3:
            yield from self._fortran_planes(start, stop, row_bytes)
            return
        with open_bytes(self.path) as stream:
            for first, last in spans(start, stop, row_bytes):
                if self.fortran_order and len(self.shape) == 2:
                    starts = (first + self.shape[0] * column for column in range(self.shape[1]))
                    offsets = (self.offset + index * self.dtype.itemsize for index in starts)
                    columns = [read_array(stream, at, (last - first,), self.dtype) for at in offsets]
                    yield np.stack(columns, axis=1)
                else:
                    shape = (last - first, *self.shape[1:])
                    yield read_array(stream, self.offset + first * row_bytes, shape, self.dtype)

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
