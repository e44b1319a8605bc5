"""One rank's passes of the transform, shared among its threads. ext/fft/interface.hpp has the terms."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import TypeVar

import numpy as np

from .._ext import fft
from ..data.grid import Grid
from ..parallel.team import Team
from ..parallel.threads import ranges
from .arrays import aligned
from .blocks import ROW_LINES, RUN_ROWS, Blocks
from .lines import LinePlan
from .rounds import Batch
from .transpose import Transpose

T = TypeVar("T")

PlanePass = Callable[[fft.Passes, int, int, int], object]
"""Part of a pass over a plane: (one thread's kernels, local plane, first block, end block)."""

Scan = Callable[[fft.Passes, range, bool, int, int], object]
"""(one thread's kernels, local planes, whether they still need the y pass, first block of y, end block)."""


_TASK_ROWS = 2**17
"""What a thread transforms at a time, in about 2 ms. The calling thread then sees to the messages."""


class SlabPasses:
    """On the work array of `transpose`. Only `use_threads` is collective."""

    def __init__(
        self,
        team: Team,
        grid: Grid,
        slab: slice,
        blocks: Blocks,
        transpose: Transpose,
        plans: Sequence[LinePlan],
        vector_bytes: int,
    ) -> None:
        self.team, self.grid, self.dtype = team, grid, plans[0].twiddles.dtype
        self.slab = slab
        self.plane_count = self.slab.stop - self.slab.start
        self.y_blocks, self.z_blocks = blocks.y_blocks, blocks.z_blocks
        self._transpose, self._plans, self._vector_bytes = transpose, plans, vector_bytes
        ny = grid.shape[1]
        positive = np.arange(1, (ny + 1) // 2)
        unpaired = [0] if ny % 2 else [0, ny // 2]
        self.ky_of_slot = np.concatenate([np.column_stack([positive, ny - positive]).ravel(), unpaired])
        zones = [
            (part.zone.first_block, part.zone.blocks, part.zone.run_bytes, part.own_stride, part.work)
            for part in self._transpose.layouts
        ]
        k_unit = 2 * np.pi / grid.boxsize
        self._view = fft.SlabView(self._plans, self.ky_of_slot, k_unit, self.plane_count, zones)
        self._kernels: list[fft.Passes] = []

    @property
    def y_scales(self) -> np.ndarray:
        """Of the packed tiles that the y pass has stored, by local plane and block of kz."""
        return self._view.y_scales

    def use_threads(self, count: int) -> None:
        self.team.use_threads(count)
        self.threads = self.team.threads
        with self.team.agreed():
            if count != len(self._kernels):
                self._kernels = [self._new_kernels() for _ in range(count)]

    def _new_kernels(self) -> fft.Passes:
        tile = aligned((max(self.grid.shape), ROW_LINES), np.result_type(self.dtype, np.complex64))
        externals = [plan.external(tile) for plan in self._plans]
        return fft.Passes(self._plans, externals, tile, self._vector_bytes, self._view)

    def forward_planes(self, planes: Iterator[np.ndarray]) -> None:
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

    def forward_x(self, batch: Batch, modes: np.ndarray, scales: np.ndarray) -> None:
        """`scales` are all ranks' `y_scales`."""
        self._along_x(fft.Passes.forward_x, batch, modes, scales)

    def restart(self) -> None:
        """Before a new field's inverse x pass."""
        self._view.y_tiles_done = self._scaled_blocks = 0

    def inverse_x(self, batch: Batch, modes: np.ndarray, radius: float, sign: float) -> None:
        scales = np.zeros((len(batch.groups), RUN_ROWS), np.float32)
        self._along_x(fft.Passes.inverse_x, batch, modes, scales, radius, sign)
        if batch.layout.zone.packed:
            batch.attach(scales)

    def start_y_pass(self, arrived: int) -> bool:
        """A little of the y pass, on the first `arrived` blocks of kz; False if they are done."""
        view, count = self._view, self.threads.count
        start = view.y_tiles_done
        stop = min(arrived * self.plane_count, start + count * -(-_TASK_ROWS // 2 // self.grid.shape[1]))
        if stop > start:
            self.collect_scales(arrived)
            self.threads.run(
                lambda thread, span: self._kernels[thread].inverse_y_tiles(start + span[0], start + span[1]),
                ranges(stop - start, count),
            )
            view.y_tiles_done = stop
        return stop > start

    def collect_scales(self, arrived: int) -> None:
        """From the packed groups of the first `arrived` blocks of kz, into a table for the y pass."""
        layout = self._transpose.layouts[1]
        new = slice(self._scaled_blocks, max(0, arrived - layout.zone.first_block))
        if new.stop > new.start and self.plane_count:
            groups = layout.work.view(np.float32).reshape(layout.zone.blocks, self.y_blocks, -1)
            by_slot = groups[new, :, -RUN_ROWS:].reshape(-1, self.y_blocks * RUN_ROWS)
            self._view.x_scales[new] = by_slot[:, self._view.slot_of_row]
            self._scaled_blocks = new.stop

    def inverse_planes(self) -> Iterator[np.ndarray]:
        def along_z(passes: fft.Passes, x: int, start: int, stop: int) -> None:
            passes.inverse_z(x, start, stop, batch[x])

        for start in range(0, self.plane_count, self._planes_at_once):
            planes = range(start, min(start + self._planes_at_once, self.plane_count))
            batch = {x: np.empty(self.grid.shape[1:], self.dtype) for x in planes}
            self._over_planes(planes, (fft.Passes.inverse_y, self.z_blocks), (along_z, self.y_blocks))
            yield from batch.values()

    def scan(self, scan: Scan, y_pass: bool) -> None:
        count = self.threads.count
        whole = range(self.plane_count // count * count)
        # Several small planes a call: between kernels Python runs from a cold cache, and holds the GIL.
        step = max(1, min(2**20 // self.grid.plane_cells, len(whole) // (16 * count)))
        self._run(
            lambda thread, x: scan(self._kernels[thread], whole[x : x + step], y_pass, 0, self.y_blocks),
            whole[::step],
        )
        self._over_planes(
            range(len(whole), self.plane_count),
            *[(fft.Passes.inverse_y, self.z_blocks)] * y_pass,
            (lambda passes, x, start, stop: scan(passes, range(x, x + 1), False, start, stop), self.y_blocks),
        )

    def _over_planes(self, planes: Sequence[int], *passes: tuple[PlanePass, int]) -> None:
        """Run passes of so many blocks each, in turn, on local planes."""
        count = self.threads.count
        whole = len(planes) // count * count

        def whole_plane(thread: int, x: int) -> None:
            for run, blocks in passes:
                run(self._kernels[thread], x, 0, blocks)

        def part_of_plane(thread: int, task: tuple[PlanePass, int, tuple[int, int]]) -> None:
            task[0](self._kernels[thread], task[1], *task[2])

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
            run(self._kernels[thread], unit * span[0], unit * span[1], view, modes, *more)

        self._run(transform, ranges(tiles // unit, tasks))

    def _run(self, work: Callable[[int, T], object], tasks: Iterable[T]) -> None:
        """`Threads.run`, with the messages kept moving between the calling thread's tasks."""

        def attending(thread: int, task: T) -> None:
            work(thread, task)
            if thread == 0 and self.team.size > 1:
                self._transpose.link.keep_moving()

        self.threads.run(attending, tasks)
