"""The distributed real FFT. Real space is only ever seen a plane at a time."""

import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from .._ext import fft
from ..data.grid import Grid
from ..parallel.slabs import Slabs
from ..parallel.team import Team
from ..parallel.threads import ranges
from .arrays import aligned
from .blocks import ROW_LINES, RUN_ROWS, Blocks
from .lines import LinePlan, default_radices, line_plan
from .node_transpose import new_transpose

Factor = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""A function of kx, ky and kz in h/Mpc, which broadcast against each other."""

PlanePass = Callable[[fft.Passes, int, int, int], object]
"""Part of a pass over a plane: (one thread's kernels, local plane, first block, end block)."""

Scan = Callable[[fft.Passes, range, bool, int, int], object]
"""(one thread's kernels, local planes, whether they still need the y pass, first block of y, end block)."""


class _Round(NamedTuple):
    view: fft.RoundView
    groups: range
    local: slice  # of the spectrum


class Transform:
    """Owns the work array, which holds one field at a time. A spectrum is an array in its private layout.

    Every tile is transformed by the same plan whoever owns it, so the bits do not depend on the ranks or
    the threads. `forward`, `inverse` and `prepare` are collective.
    """

    def __init__(
        self,
        team: Team,
        grid: Grid,
        dtype: np.dtype,
        threads: int = 1,
        plans: Sequence[LinePlan] | None = None,
        vector_bytes: int = fft.WIDEST_VECTOR_BYTES,
    ) -> None:
        self.team, self.grid, self.dtype = team, grid, dtype
        self.slabs = Slabs(grid.shape[0], team.size)
        self.slab = self.slabs.of(team.rank)
        self.plane_count = self.slab.stop - self.slab.start
        blocks = Blocks(grid.shape, dtype.itemsize, team.size)
        self.y_blocks, self.z_blocks = blocks.y_blocks, blocks.z_blocks
        self._complex = np.result_type(dtype, np.complex64)
        self._vector_bytes = team.min(vector_bytes)  # the narrowest vectors round differently
        self._plans = plans or [line_plan(n, dtype, default_radices(n)) for n in grid.shape]
        ny = grid.shape[1]
        positive = np.arange(1, (ny + 1) // 2)
        unpaired = [0] if ny % 2 else [0, ny // 2]
        self._ky_of_slot = np.concatenate([np.column_stack([positive, ny - positive]).ravel(), unpaired])
        self._transpose = new_transpose(team, blocks, self._complex, threads)
        self._rounds = [self._round(turn) for turn in range(self._transpose.rounds)]
        self._passes: list[fft.Passes] = []
        self.use_threads(threads)

    def use_threads(self, count: int) -> None:
        self.team.use_threads(count)
        self.threads = self.team.threads
        with self.team.agreed():
            if count != len(self._passes):
                self._passes = [self._new_passes() for _ in range(count)]

    def _new_passes(self) -> fft.Passes:
        tile = aligned((max(self.grid.shape), ROW_LINES), self._complex)
        return fft.Passes(
            self._plans,
            [plan.external(tile) for plan in self._plans],
            tile,
            self._ky_of_slot,
            2 * np.pi / self.grid.boxsize,
            self._transpose.work,
            self._transpose.group_stride,
            self._vector_bytes,
        )

    def forward(self, planes: Iterable[np.ndarray]) -> np.ndarray:
        """The spectrum of this rank's x-planes, divided by the number of cells.

        The planes are used up before the spectrum is allocated, so a generator's mesh can be gone by then.
        They may be `inverse`'s own, or made from them one for one. Each must be an array of its own.
        """
        with self.team.agreed():
            self._forward_planes(iter(planes))
            shape = len(self._transpose.local_groups()), RUN_ROWS, self.grid.shape[0], ROW_LINES
            spectrum = aligned(shape, self._complex)

        def stage(turn: int) -> None:
            view, _, local = self._rounds[turn]
            self._along_x(fft.Passes.forward_x, view, spectrum[local])

        self._transpose.from_slabs(stage)
        return spectrum

    def _forward_planes(self, planes: Iterator[np.ndarray]) -> None:
        batch: dict[int, np.ndarray] = {}

        def along_z(passes: fft.Passes, x: int, start: int, stop: int) -> None:
            passes.forward_z(x, start, stop, batch[x])

        done = 0
        while taken := list(islice(planes, self._planes_at_once)):
            batch = {done + i: np.ascontiguousarray(plane, self.dtype) for i, plane in enumerate(taken)}
            done += len(batch)
            if done > self.plane_count or any(p.shape != self.grid.shape[1:] for p in batch.values()):
                raise ValueError(f"the planes are not those of slab {self.slab} of {self.grid.shape}")
            self._over_planes(list(batch), (along_z, self.y_blocks), (fft.Passes.forward_y, self.z_blocks))
        if done != self.plane_count:
            raise ValueError(f"got {done} planes for slab {self.slab}")

    def prepare(
        self, spectrum: np.ndarray, radius: float = 0.0, sign: float = 1.0, factor: Factor | None = None
    ) -> None:
        """Fill the work array with the x pass of the spectrum times `sign`, a top-hat window and `factor`."""

        def stage(turn: int) -> None:
            view, groups, local = self._rounds[turn]
            modes = spectrum[local]
            if factor:
                scaled = aligned(modes.shape, modes.dtype)
                for i, group in enumerate(groups):
                    np.multiply(modes[i], self._factors(factor, group), out=scaled[i])
                modes = scaled
            self._along_x(fft.Passes.inverse_x, view, modes, radius, sign)

        self._transpose.to_slabs(stage)

    def inverse(
        self, spectrum: np.ndarray, radius: float = 0.0, factor: Factor | None = None
    ) -> Iterator[np.ndarray]:
        """This rank's x-planes of the field, top-hat smoothed at `radius` and with modes times `factor`.

        The call is collective. Iterating is local, and must end before the work array's next use.
        """
        self.prepare(spectrum, radius, factor=factor)
        return self._inverse_planes()

    def _inverse_planes(self) -> Iterator[np.ndarray]:
        def along_z(passes: fft.Passes, x: int, start: int, stop: int) -> None:
            passes.inverse_z(x, start, stop, batch[x])

        for start in range(0, self.plane_count, self._planes_at_once):
            planes = range(start, min(start + self._planes_at_once, self.plane_count))
            batch = {x: np.empty(self.grid.shape[1:], self.dtype) for x in planes}
            self._over_planes(planes, (fft.Passes.inverse_y, self.z_blocks), (along_z, self.y_blocks))
            yield from batch.values()

    def scan(self, scan: Scan, y_pass: bool) -> None:
        """Call `scan` for all of the slab, once `prepare` has run. Only the first time needs the `y_pass`."""
        count = self.threads.count
        whole = range(self.plane_count // count * count)
        # Several small planes a call: between kernels Python runs from a cold cache, and holds the GIL.
        step = max(1, min(2**21 // self.grid.plane_cells, len(whole) // (16 * count)))
        self.threads.run(
            lambda thread, x: scan(self._passes[thread], whole[x : x + step], y_pass, 0, self.y_blocks),
            whole[::step],
        )
        self._over_planes(
            range(len(whole), self.plane_count),
            *[(fft.Passes.inverse_y, self.z_blocks)] * y_pass,
            (lambda passes, x, start, stop: scan(passes, range(x, x + 1), False, start, stop), self.y_blocks),
        )

    def multiply(self, spectrum: np.ndarray, factor: Factor) -> None:
        """Multiply the modes by `factor`, in place."""
        for modes, group in zip(spectrum, self._transpose.local_groups(), strict=True):
            modes *= self._factors(factor, group)

    def mean(self, spectrum: np.ndarray) -> float:
        """Of the field in real space. Collective."""
        group, slot = divmod(int(np.argmin(self._ky_of_slot)), RUN_ROWS)
        return self.team.sum(float(spectrum[self._transpose.local_groups() == group, slot, 0, 0].real.sum()))

    def checksum(self, spectrum: np.ndarray) -> int:
        """The same on any number of ranks. Collective."""
        groups = self._transpose.local_groups().tolist()
        return self.team.sum(sum(map(zlib.crc32, spectrum, groups)))

    def _factors(self, factor: Factor, group: int) -> np.ndarray:
        (nx, ny, nz), unit = self.grid.shape, 2 * np.pi / self.grid.boxsize
        z_block, y_block = divmod(group, self.y_blocks)
        # Padding repeats the last real wavenumber. Nyquist is negative along x and y, as in numpy.
        slots = np.minimum(y_block * RUN_ROWS + np.arange(RUN_ROWS), ny - 1)
        kx = (np.arange(nx) + nx // 2) % nx - nx // 2
        ky = (self._ky_of_slot[slots] + ny // 2) % ny - ny // 2
        kz = np.minimum(z_block * ROW_LINES + np.arange(ROW_LINES), nz // 2)
        values = np.asarray(factor(kx[None, :, None] * unit[0], ky[:, None, None] * unit[1], kz * unit[2]))
        return values.astype(self._complex if np.iscomplexobj(values) else self.dtype, copy=False)

    def _over_planes(self, planes: Sequence[int], *passes: tuple[PlanePass, int]) -> None:
        """Run passes of so many blocks each, in turn, on local planes."""
        count = self.threads.count
        whole = len(planes) // count * count

        def whole_plane(thread: int, x: int) -> None:
            for run, blocks in passes:
                run(self._passes[thread], x, 0, blocks)

        def part_of_plane(thread: int, task: tuple[PlanePass, int, tuple[int, int]]) -> None:
            task[0](self._passes[thread], task[1], *task[2])

        # A plane stays in one core's cache between passes. Those left over are shared among all threads.
        if whole:
            self.threads.run(whole_plane, planes[:whole])
        for run, blocks in passes if whole < len(planes) else ():
            self.threads.run(
                part_of_plane, [(run, x, r) for x in planes[whole:] for r in ranges(blocks, count)]
            )

    @property
    def _planes_at_once(self) -> int:
        return max(1, min(self.threads.count, 2**25 // (self.grid.plane_cells * self.dtype.itemsize)))

    def _round(self, turn: int) -> _Round:
        transpose = self._transpose
        first, groups, own, buffer, copies = transpose.batch_of(turn)
        view = fft.RoundView(
            first, groups, own, buffer, self.slab, transpose.offset, transpose.stride, copies
        )
        local = turn * transpose.batch
        return _Round(view, range(first, first + groups), slice(local, local + groups))

    def _along_x(
        self, run: Callable[..., None], view: fft.RoundView, modes: np.ndarray, *more: float
    ) -> None:
        # In pairs of tiles, which share a window. On a large mesh a round has fewer groups than threads.
        pairs = ranges(len(modes) * RUN_ROWS // 2, self.threads.count)
        self.threads.run(
            lambda t, span: run(self._passes[t], view, modes, 2 * span[0], 2 * span[1], *more), pairs
        )
