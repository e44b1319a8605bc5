"""The distributed real FFT. Real space is only ever seen a plane at a time."""

import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from typing import TypeVar

import numpy as np

from .._ext import fft
from ..data.grid import Grid
from ..parallel.slabs import Slabs
from ..parallel.team import Team
from ..parallel.threads import ranges
from .arrays import aligned
from .blocks import ROW_LINES, RUN_ROWS, Blocks
from .lines import LinePlan, default_radices, line_plan
from .transpose import Batch, Stage, Transpose

T = TypeVar("T")

Factor = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""A function of kx, ky and kz in h/Mpc, which broadcast against each other."""

PlanePass = Callable[[fft.Passes, int, int, int], object]
"""Part of a pass over a plane: (one thread's kernels, local plane, first block, end block)."""

Scan = Callable[[fft.Passes, range, bool, int, int], object]
"""(one thread's kernels, local planes, whether they still need the y pass, first block of y, end block)."""


_TASK_ROWS = 2**17
"""What a thread transforms at a time, in about 2 ms. The calling thread then sees to the messages."""


class Transform:
    """Owns the work array, which holds one field at a time. A spectrum is an array in its private layout.

    Every tile is transformed by the same plan whoever owns it, so the bits do not depend on the ranks or
    the threads. `forward`, `inverse` and `prepare` are collective.

    If `packed`, most modes are held as 16-bit integers, in single precision only and with no `factor`.
    """

    def __init__(
        self,
        team: Team,
        grid: Grid,
        dtype: np.dtype,
        threads: int = 1,
        plans: Sequence[LinePlan] | None = None,
        vector_bytes: int = fft.WIDEST_VECTOR_BYTES,
        packed: bool = False,
    ) -> None:
        self.team, self.grid, self.dtype, self.packed = team, grid, dtype, packed
        self.slabs = Slabs(grid.shape[0], team.size)
        self.slab = self.slabs.of(team.rank)
        self.plane_count = self.slab.stop - self.slab.start
        blocks = Blocks(grid.shape, dtype.itemsize, team.size, packed)
        self.y_blocks, self.z_blocks = blocks.y_blocks, blocks.z_blocks
        self._complex = np.result_type(dtype, np.complex64)
        self._vector_bytes = team.min(vector_bytes)  # the narrowest vectors round differently
        self._plans = plans or [line_plan(n, dtype, default_radices(n)) for n in grid.shape]
        ny = grid.shape[1]
        positive = np.arange(1, (ny + 1) // 2)
        unpaired = [0] if ny % 2 else [0, ny // 2]
        self._ky_of_slot = np.concatenate([np.column_stack([positive, ny - positive]).ravel(), unpaired])
        threads_at_most = team.max(threads)
        with team.agreed():
            self._transpose = Transpose(team, blocks, threads_at_most)
        zones = [
            (part.zone.first_block, part.zone.blocks, part.zone.run_bytes, part.own_stride, part.work)
            for part in self._transpose.layouts
        ]
        k_unit = 2 * np.pi / grid.boxsize
        self._view = fft.SlabView(self._plans, self._ky_of_slot, k_unit, self.plane_count, zones)
        # Where each batch of this rank's groups lies in a spectrum.
        self._places: dict[range, slice] = {}
        self._spectrum_bytes = 0
        for batch in self._transpose.batches:
            zone, start = batch.layout.zone, self._spectrum_bytes
            if batch.groups:
                self._spectrum_bytes += len(batch.groups) * zone.run_bytes * (grid.shape[0] + zone.packed)
                self._places[batch.groups] = slice(start, self._spectrum_bytes)
        self._early: tuple[np.ndarray, float, float] | None = None  # what the next `prepare` has begun on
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
        externals = [plan.external(tile) for plan in self._plans]
        return fft.Passes(self._plans, externals, tile, self._vector_bytes, self._view)

    def forward(self, planes: Iterable[np.ndarray]) -> np.ndarray:
        """The spectrum of this rank's x-planes, divided by the number of cells.

        The planes are used up before the spectrum is allocated, so a generator's mesh can be gone by then.
        They may be `inverse`'s own, or made from them one for one. Each must be an array of its own.
        """
        scales = self._start_forward(planes)
        with self.team.agreed():
            spectrum = aligned((self._spectrum_bytes,), np.dtype(np.uint8))
        self._transpose.from_slabs(
            lambda batch: self._along_x(
                fft.Passes.forward_x, batch, spectrum[self._places[batch.groups]], scales
            )
        )
        return spectrum

    def smooth(self, planes: Iterable[np.ndarray], radius: float) -> Iterator[np.ndarray]:
        """`inverse(forward(planes), radius)`, without the memory of a spectrum."""
        scales = self._start_forward(planes)

        def stage(batch: Batch) -> None:
            place = self._places[batch.groups]
            modes = aligned((place.stop - place.start,), np.dtype(np.uint8))
            self._along_x(fft.Passes.forward_x, batch, modes, scales)
            self._inverse_x(batch, modes, radius, 1.0)

        self._view.y_tiles_done = self._scaled_blocks = 0
        self._transpose.there_and_back(stage)
        self._collect_scales(self.z_blocks)
        return self._inverse_planes()

    def _start_forward(self, planes: Iterable[np.ndarray]) -> np.ndarray:
        """The z and y passes. Returns the scales of every rank's packed tiles."""
        with self.team.agreed():
            self._forward_planes(iter(planes))
        scales = np.zeros((self.grid.shape[0], self._view.y_scales.shape[1]), np.float32)
        scales[self.slab] = self._view.y_scales
        return self.team.max(scales) if self.packed else scales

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
        early, self._early = self._early, None
        started = early is not None and early[0] is spectrum and early[1:] == (radius, sign) and not factor
        self._view.y_tiles_done = self._scaled_blocks = 0
        self._transpose.to_slabs(self._x_pass(spectrum, radius, sign, factor), self._start_y_pass, started)
        self._collect_scales(self.z_blocks)

    @contextmanager
    def looking_ahead(self, spectrum: np.ndarray, radius: float | None, sign: float) -> Iterator[None]:
        """Round a scan: keep a slow link busy with the start of the next `prepare`. Collective."""
        waited = 2 * self._view.y_tiles_done > self.plane_count * self.z_blocks
        if radius is None or not self.team.any(waited):
            yield
            return
        with self._transpose.early(self._x_pass(spectrum, radius, sign)):
            yield
        self._early = spectrum, radius, sign

    def _x_pass(
        self, spectrum: np.ndarray, radius: float, sign: float, factor: Factor | None = None
    ) -> Stage:
        def stage(batch: Batch) -> None:
            modes = spectrum[self._places[batch.groups]]
            if factor:
                given, modes = modes, aligned(modes.shape, modes.dtype)
                self._times(factor, batch.groups, given, modes)
            self._inverse_x(batch, modes, radius, sign)

        return stage

    def _inverse_x(self, batch: Batch, modes: np.ndarray, radius: float, sign: float) -> None:
        scales = np.zeros((len(batch.groups), RUN_ROWS), np.float32)
        self._along_x(fft.Passes.inverse_x, batch, modes, scales, radius, sign)
        if batch.layout.zone.packed:
            batch.attach(scales)

    def _start_y_pass(self, arrived: int) -> bool:
        """A little of the y pass, on the first `arrived` blocks of kz; False if they are done."""
        view, count = self._view, self.threads.count
        start = view.y_tiles_done
        stop = min(arrived * self.plane_count, start + count * -(-_TASK_ROWS // 2 // self.grid.shape[1]))
        if stop > start:
            self._collect_scales(arrived)
            self.threads.run(
                lambda thread, span: self._passes[thread].inverse_y_tiles(start + span[0], start + span[1]),
                ranges(stop - start, count),
            )
            view.y_tiles_done = stop
        return stop > start

    def _collect_scales(self, arrived: int) -> None:
        """From the packed groups of the first `arrived` blocks of kz, into a table for the y pass."""
        layout = self._transpose.layouts[1]
        new = slice(self._scaled_blocks, max(0, arrived - layout.zone.first_block))
        if new.stop > new.start and self.plane_count:
            groups = layout.work.view(np.float32).reshape(layout.zone.blocks, self.y_blocks, -1)
            by_slot = groups[new, :, -RUN_ROWS:].reshape(-1, self.y_blocks * RUN_ROWS)
            self._view.x_scales[new] = by_slot[:, self._view.slot_of_row]
            self._scaled_blocks = new.stop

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
        step = max(1, min(2**20 // self.grid.plane_cells, len(whole) // (16 * count)))
        self._run(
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
        self._times(factor, list(chain(*self._places)), spectrum, spectrum)

    def mean(self, spectrum: np.ndarray) -> float:
        """Of the field in real space. Collective."""
        group, slot = divmod(int(np.argmin(self._ky_of_slot)), RUN_ROWS)
        mean = 0.0
        for groups, place in self._places.items():
            if group in groups:
                mean = float(self._modes(spectrum[place])[groups.index(group), slot, 0, 0].real)
        return self.team.sum(mean)

    def checksum(self, spectrum: np.ndarray) -> int:
        """The same on any number of ranks. Collective."""

        def of_batch(groups: range) -> int:
            batch = spectrum[self._places[groups]].reshape(len(groups), -1)
            return sum(zlib.crc32(modes.data, group) for modes, group in zip(batch, groups, strict=True))

        return self.team.sum(sum(self.threads.map(of_batch, self._places)))

    def _modes(self, exact_groups: np.ndarray) -> np.ndarray:
        return exact_groups.view(self._complex).reshape(-1, RUN_ROWS, self.grid.shape[0], ROW_LINES)

    def _times(self, factor: Factor, groups: Sequence[int], source: np.ndarray, target: np.ndarray) -> None:
        if self.packed:
            raise ValueError("a packed spectrum cannot be multiplied")
        modes, product = self._modes(source), self._modes(target)

        def multiply(i: int) -> None:
            np.multiply(modes[i], self._factors(factor, groups[i]), out=product[i])

        self.threads.map(multiply, range(len(groups)))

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
        wanted = 1 if self.threads.count == 1 else 4 * self.threads.count
        return max(1, min(wanted, 2**25 // (self.grid.plane_cells * self.dtype.itemsize)))

    def _along_x(self, run: Callable[..., None], batch: Batch, modes: np.ndarray, *more: object) -> None:
        layout, count = batch.layout, self.threads.count
        places = batch.own, batch.buffer, self.slab, layout.offset_of_plane, layout.stride_of_plane
        view = fft.RoundView(batch.groups.start, *places)
        tiles = len(batch.groups) * RUN_ROWS
        # As many as the kernel delivers together, or else pairs, which share a window and a cache line.
        unit = 8 if tiles >= 16 * count else 2
        tasks = count * max(1 + (count > 1), round(tiles * self.grid.shape[0] / (_TASK_ROWS * count)))

        def transform(thread: int, span: tuple[int, int]) -> None:
            run(self._passes[thread], unit * span[0], unit * span[1], view, modes, *more)

        self._run(transform, ranges(tiles // unit, tasks))

    def _run(self, work: Callable[[int, T], object], tasks: Iterable[T]) -> None:
        """`Threads.run`, with the messages kept moving between the calling thread's tasks."""

        def attending(thread: int, task: T) -> None:
            work(thread, task)
            if thread == 0 and self.team.size > 1:
                with self.team.meter.phase("transpose"):
                    self._transpose.progress()

        self.threads.run(attending, tasks)
