"""Fields that are held at only some of a slab's nodes, strip by strip. Any thread may use any one strip."""

import math
import threading
from collections.abc import Iterator

import numpy as np

from ..fft.arrays import aligned
from .strips import Strip, Strips


class Flags:
    """A bit for each node."""

    def __init__(self, strips: Strips) -> None:
        self.strips = strips
        cells = strips.cuts[0].stop * strips.grid.shape[2]
        self.bits = aligned((len(strips), -(-cells // 8)), np.dtype(np.uint8))

    def __setitem__(self, strip: Strip, flags: np.ndarray) -> None:
        bits = np.packbits(flags.reshape(-1))
        self.bits[strip.number, : len(bits)] = bits

    def __getitem__(self, strip: Strip) -> np.ndarray:
        return np.unpackbits(self.bits[strip.number], count=strip.cells).view(bool).reshape(strip.shape)

    def plane(self, x: int) -> np.ndarray:
        return np.concatenate([self[strip] for strip in self.strips.of(range(x, x + 1))])


class Sparse:
    """Reals at the `nodes`, and zero elsewhere. `halved` keeps them in 16 bits, with a scale for each strip.

    They lie end to end in one mapping. Many small arrays would stay with the process when they are freed.
    """

    def __init__(self, nodes: Flags, dtype: np.dtype, halved: bool = False) -> None:
        self.nodes, self.dtype, self._halved = nodes, dtype, halved
        self._space = aligned((nodes.strips.cells,), np.dtype(np.float16) if halved else dtype)
        self._kept: dict[int, np.ndarray] = {}
        self.scales: dict[int, float] = {}
        self._lock = threading.Lock()

    def __setitem__(self, strip: Strip, values: np.ndarray) -> None:
        """One value for each of the strip's nodes."""
        if self._halved:
            self.scales[strip.number] = 2.0 ** (math.frexp(np.abs(values).max(initial=0))[1] - 15)
            values = values / self.scales[strip.number]
        self.hold(strip, values)

    def hold(self, strip: Strip, values: np.ndarray) -> None:
        """Those that `as_held` gave: if they are halved, in units of the strip's entry in `scales`."""
        with self._lock:
            if strip.number not in self._kept:
                self._kept[strip.number], self._space = self._space[: len(values)], self._space[len(values) :]
        self._kept[strip.number][...] = values

    def as_held(self, strip: Strip) -> np.ndarray:
        return self._kept[strip.number]

    def __getitem__(self, strip: Strip) -> np.ndarray:
        values = self._kept[strip.number]
        return values.astype(self.dtype) * self.scales[strip.number] if self._halved else values

    def expand(self, strip: Strip, out: np.ndarray | None = None) -> np.ndarray:
        """The strip at all its nodes."""
        out = np.empty(strip.shape, self.dtype) if out is None else out
        out[...] = 0
        if len(values := self[strip]):
            out[self.nodes[strip]] = values
        return out

    def rows(self, x: int, rows: slice) -> np.ndarray:
        """Any rows of a local plane."""
        plane = self.nodes.strips.of(range(x, x + 1))
        touched = [strip for strip in plane if strip.rows.start < rows.stop and rows.start < strip.rows.stop]
        first = touched[0].rows.start
        block = np.empty((touched[-1].rows.stop - first, touched[0].shape[1]), self.dtype)
        for strip in touched:
            self.expand(strip, block[strip.rows.start - first : strip.rows.stop - first])
        return block[rows.start - first : rows.stop - first]

    def planes(self) -> Iterator[np.ndarray]:
        return self.nodes.strips.filled(self.expand, self.dtype)
