"""Distributed nearest-grid-point assignment, in a given room."""

import math
from collections.abc import Iterator

import numpy as np

from .._ext import assignment
from ..data.tracers import Chunk, Tracers
from ..parallel.slabs import Slabs
from ..parallel.threads import part_of
from .delivery import deliver
from .deposits import Listed, Summed
from .occupied_nodes import NodeSample
from .strips import Strip, Strips

SPARE_BYTES = 2**25
"""What a rank may use beyond the room that it is given."""

_MOST_LISTED = 2**31 - 1  # so that a cell's count fits in 32 bits


class Assignment:
    """The tracers at this rank's nodes, as integers in their `weight_unit`s. Positions are wrapped.

    They are kept as lists if those fit in `room` bytes a cell on every rank. Otherwise they are added up by
    cell, for as much of the slab at a time as fits in `summed_room`, with a pass over the catalogue for each
    of these sweeps. `counted` asks for weighted tracers' counts too. Collective, and makes the first sweep.
    """

    deposit: Listed | Summed

    def __init__(
        self, strips: Strips, tracers: Tracers, room: float, summed_room: float, counted: bool = False
    ) -> None:
        self.strips, self._tracers, self._counted = strips, tracers, counted
        self.total = tracers.summary.count
        self._sweep, self._sweeps = 0, 1
        if not self._list(room):
            cells = int(strips.slabs.sizes.max()) * strips.grid.plane_cells
            needed = Summed.cell_bytes(tracers.weighted, counted) * cells
            self._sweeps = min(math.ceil(needed / (summed_room * cells + SPARE_BYTES)), strips.slabs.sizes[0])
            if self._sweeps > 1:
                strips.team.log.info("Assigning %s in %d passes, to save memory", tracers.name, self._sweeps)
            self._sum()
        tracers.total_weight = self.total * tracers.weight_unit  # spares it a pass of its own

    def sweeps(self) -> Iterator[range]:
        """The local planes that `deposit` holds, for each sweep in turn. Iterating is collective.

        Each step's collectives start with `agreed`, so the loop may be inside another.
        """
        for sweep in range(self._sweeps):
            if sweep != self._sweep:
                self._sweep = sweep
                del self.deposit
                self._sum()
            yield part_of(self.strips.planes, sweep, self._sweeps)

    def _list(self, room: float) -> bool:
        """Whether the lists held all the tracers."""
        strips, team, weighted = self.strips, self.strips.team, self._tracers.weighted
        fitting = min(int(room * strips.cells + SPARE_BYTES) // Listed.tracer_bytes(weighted), _MOST_LISTED)
        even_share = self.total * len(strips.planes) // strips.slabs.planes
        if team.any(even_share + Listed.slack(strips) > fitting):
            return False
        with team.agreed():
            self.deposit = lists = Listed(strips, weighted, min(fitting, self.total + Listed.slack(strips)))
        self._deliver()
        if overflowed := team.any(lists.overflowed):
            del self.deposit
        return not overflowed

    def _sum(self) -> None:
        with self.strips.team.agreed():
            planes = part_of(self.strips.planes, self._sweep, self._sweeps)
            self.deposit = Summed(self.strips, self._tracers.weighted, self._counted, planes)
        self._deliver()

    def _deliver(self) -> None:
        strips, tracers, sums = self.strips, self._tracers, [0]
        owner = _owners(strips.slabs, self._sweep, self._sweeps)

        def address(chunk: Chunk) -> tuple[np.ndarray, np.ndarray]:
            weights = None
            if tracers.weighted:
                weights = tracers.whole_weights(chunk)
                sums.append(int(weights.sum()))
            return assignment.address(strips.grid, strips.cuts[0].stop, chunk.positions, weights, owner)

        with strips.team.meter.phase("assignment"):
            deliver(tracers, address, self.deposit.receive)
            if tracers.weighted:
                self.total = strips.team.sum(sum(sums))


def _owners(slabs: Slabs, sweep: int, sweeps: int) -> np.ndarray:
    """Of each plane; -1 for those of other sweeps."""
    owner = np.full(slabs.planes, -1, np.int64)
    for rank in range(len(slabs.sizes)):
        planes = part_of(range(slabs.planes)[slabs.of(rank)], sweep, sweeps)
        owner[planes.start : planes.stop] = rank
    return owner


def spectrum_room(dtype: np.dtype, packed: bool) -> float:
    """The bytes a cell that are free while planes are fed to a transform. Before the first, twice as many."""
    return 2 if packed else dtype.itemsize


def assign_box(strips: Strips, tracers: Tracers, dtype: np.dtype, packed: bool) -> Assignment:
    """In no more than the spectrum's room by the time of the first plane."""
    room = spectrum_room(dtype, packed)
    assigned = Assignment(strips, tracers, room, room if packed else 2 * room)
    if tracers.weighted and isinstance(assigned.deposit, Summed) and dtype == np.float32 and not packed:
        with strips.team.agreed():
            assigned.deposit.narrow()
    return assigned


def contrast_planes(
    assigned: Assignment, dtype: np.dtype, sample: NodeSample | None = None
) -> Iterator[np.ndarray]:
    """mass / mean − 1, plane by plane. Every rank must iterate to the end, inside `agreed`."""
    mean = assigned.total / int(assigned.strips.grid.nmesh.prod())

    def fill(strip: Strip, delta: np.ndarray) -> None:
        delta = delta.reshape(-1)
        mass = assigned.deposit.mass(strip, delta)
        if sample:
            sample.take(strip, mass)
        assignment.contrast(mass, 1 / mean, delta)

    for planes in assigned.sweeps():
        yield from assigned.strips.filled(fill, dtype, planes)
