"""The distributed real FFT. Real space is only ever seen a plane at a time."""

import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby

import numpy as np

from .._ext import fft
from ..data.grid import Grid
from ..parallel.slabs import Slabs
from ..parallel.team import Team
from .arrays import BYTE, aligned
from .blocks import ROW_LINES, RUN_ROWS, Blocks
from .lines import LinePlan, default_radices, line_plan
from .passes import Scan, SlabPasses
from .rounds import Batch
from .transpose import Stage, Transpose

Factor = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""A function of kx, ky and kz in h/Mpc, which broadcast against each other."""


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
        plans = plans or [line_plan(n, dtype, default_radices(n)) for n in grid.shape]
        self._transpose = Transpose(team, blocks, team.max(threads))
        self._batches = [batch for batch in self._transpose.batches if batch.groups]
        self._early: tuple[np.ndarray, float, float] | None = None  # what the next `prepare` has begun on
        vector_bytes = team.min(vector_bytes)  # the narrowest vectors round differently
        self._passes = SlabPasses(team, grid, self.slab, blocks, self._transpose, plans, vector_bytes)
        self.use_threads(threads)

    def use_threads(self, count: int) -> None:
        self._passes.use_threads(count)
        self.threads = self._passes.threads

    def forward(self, planes: Iterable[np.ndarray]) -> np.ndarray:
        """The spectrum of this rank's x-planes, divided by the number of cells.

        The planes are used up before the spectrum is allocated, so a generator's mesh can be gone by then.
        They may be `inverse`'s own, or made from them one for one. Each must be an array of its own.
        """
        scales = self._start_forward(planes)
        with self.team.agreed():
            spectrum = aligned((self._transpose.spectrum_bytes,), BYTE)
        self._transpose.from_slabs(lambda batch: self._passes.forward_x(batch, spectrum[batch.modes], scales))
        return spectrum

    def smooth(self, planes: Iterable[np.ndarray], radius: float) -> Iterator[np.ndarray]:
        """`inverse(forward(planes), radius)`, without the memory of a spectrum."""
        scales, scratch = self._start_forward(planes), self._room_for_a_batch()

        def stage(batch: Batch) -> None:
            modes = scratch[: batch.modes.stop - batch.modes.start]
            self._passes.forward_x(batch, modes, scales)
            self._passes.inverse_x(batch, modes, radius, 1.0)

        self._passes.restart()
        self._transpose.there_and_back(stage)
        self._passes.collect_scales(self.z_blocks)
        return self._passes.inverse_planes()

    def _start_forward(self, planes: Iterable[np.ndarray]) -> np.ndarray:
        """The z and y passes. Returns the scales of every rank's packed tiles."""
        with self.team.agreed():
            self._passes.forward_planes(iter(planes))
        scales = np.zeros((self.grid.shape[0], self._passes.y_scales.shape[1]), np.float32)
        scales[self.slab] = self._passes.y_scales
        return self.team.max(scales) if self.packed else scales

    def prepare(
        self, spectrum: np.ndarray, radius: float = 0.0, sign: float = 1.0, factor: Factor | None = None
    ) -> None:
        """Fill the work array with the x pass of the spectrum times `sign`, a top-hat window and `factor`."""
        early, self._early = self._early, None
        started = early is not None and early[0] is spectrum and early[1:] == (radius, sign) and not factor
        self._passes.restart()
        self._transpose.to_slabs(
            self._x_pass(spectrum, radius, sign, factor),
            self._passes.start_y_pass,
            started,
            short=bool(factor),
        )
        self._passes.collect_scales(self.z_blocks)

    @contextmanager
    def looking_ahead(self, spectrum: np.ndarray, radius: float | None, sign: float) -> Iterator[None]:
        """Round a scan: keep a slow link busy with the start of the next `prepare`. Collective."""
        if not self._transpose.judge_link() or radius is None:
            yield
            return
        with self._transpose.early(self._x_pass(spectrum, radius, sign)):
            yield
        self._early = spectrum, radius, sign

    def _x_pass(
        self, spectrum: np.ndarray, radius: float, sign: float, factor: Factor | None = None
    ) -> Stage:
        scratch = self._room_for_a_batch() if factor else spectrum[:0]

        def stage(batch: Batch) -> None:
            modes = spectrum[batch.modes]
            if factor:
                given, modes = modes, scratch[: len(modes)]
                self._times(factor, batch.groups, given, modes)
            self._passes.inverse_x(batch, modes, radius, sign)

        return stage

    def inverse(
        self, spectrum: np.ndarray, radius: float = 0.0, factor: Factor | None = None
    ) -> Iterator[np.ndarray]:
        """This rank's x-planes of the field, top-hat smoothed at `radius` and with modes times `factor`.

        The call is collective. Iterating is local, and must end before the work array's next use.
        """
        self.prepare(spectrum, radius, factor=factor)
        return self._passes.inverse_planes()

    def scan(self, scan: Scan, y_pass: bool) -> None:
        """Call `scan` for all of the slab, once `prepare` has run. Only the first time needs the `y_pass`."""
        self._passes.scan(scan, y_pass)

    def multiply(self, spectrum: np.ndarray, factor: Factor) -> None:
        """Multiply the modes by `factor`, in place."""
        self._times(factor, [group for batch in self._batches for group in batch.groups], spectrum, spectrum)

    def mean(self, spectrum: np.ndarray) -> float:
        """Of the field in real space. Collective."""
        group, slot = divmod(int(np.argmin(self._passes.ky_of_slot)), RUN_ROWS)
        mean = 0.0
        for batch in self._batches:
            if group in batch.groups:
                mean = float(self._modes(spectrum[batch.modes])[batch.groups.index(group), slot, 0, 0].real)
        return self.team.sum(mean)

    def checksum(self, spectrum: np.ndarray) -> int:
        """The same on any number of ranks. Collective."""

        def of_batch(batch: Batch) -> int:
            groups = spectrum[batch.modes].reshape(len(batch.groups), -1)
            return sum(
                zlib.crc32(modes.data, group) for modes, group in zip(groups, batch.groups, strict=True)
            )

        return self.team.sum(sum(self.threads.map(of_batch, self._batches)))

    def _room_for_a_batch(self) -> np.ndarray:
        size = max((batch.modes.stop - batch.modes.start for batch in self._batches), default=0)
        return aligned((size,), BYTE)

    def _modes(self, exact_groups: np.ndarray) -> np.ndarray:
        return exact_groups.view(self._complex).reshape(-1, RUN_ROWS, self.grid.shape[0], ROW_LINES)

    def _times(self, factor: Factor, groups: Sequence[int], source: np.ndarray, target: np.ndarray) -> None:
        if self.packed:
            raise ValueError("a packed spectrum cannot be multiplied")
        modes, product = self._modes(source), self._modes(target)

        # Several groups of one block of kz at a time, since the steps between numpy's hold Python's lock.
        most, spans = max(1, 2**11 // self.grid.shape[0]), []
        for _, run in groupby(
            range(len(groups)), lambda i: (groups[i] // self.y_blocks, groups[i] - i, i // most)
        ):
            members = list(run)
            spans.append(slice(members[0], members[-1] + 1))

        def multiply(span: slice) -> None:
            tiles = -1, *modes.shape[2:]
            factors = self._factors(factor, groups[span.start], span.stop - span.start)
            np.multiply(modes[span].reshape(tiles), factors, out=product[span].reshape(tiles))

        self.threads.map(multiply, spans)

    def _factors(self, factor: Factor, first_group: int, count: int) -> np.ndarray:
        (nx, ny, nz), unit = self.grid.shape, 2 * np.pi / self.grid.boxsize
        z_block, y_block = divmod(first_group, self.y_blocks)
        # Padding repeats the last real wavenumber. Nyquist is negative along x and y, as in numpy.
        slots = np.minimum(y_block * RUN_ROWS + np.arange(count * RUN_ROWS), ny - 1)
        kx = (np.arange(nx) + nx // 2) % nx - nx // 2
        ky = (self._passes.ky_of_slot[slots] + ny // 2) % ny - ny // 2
        kz = np.minimum(z_block * ROW_LINES + np.arange(ROW_LINES), nz // 2)
        values = np.asarray(factor(kx[None, :, None] * unit[0], ky[:, None, None] * unit[1], kz * unit[2]))
        return values.astype(self._complex if np.iscomplexobj(values) else self.dtype, copy=False)
