"""A bounded sample of the nodes that hold tracers, for checking that they fill their volume."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._ext import sampling
from ..data.tracers import Chunk, Tracers
from ..errors import InputError
from ..parallel.team import Team
from .delivery import deliver
from .strips import Strip, Strips

SIGNIFICANT = 20.0
"""The `surprise` above which a shortfall of tracers is not put down to chance."""

_FEWEST, _MOST = 2**12, 2**17  # nodes in a sample: one for each thousand cells, within these limits
_SURVEY_VOLUME = 1e4  # (Mpc/h)³ for each node at most, so that a part's ratio is not lost in shot noise
_WIDEST_GAP = 1.5  # between sheets of sampled nodes, in their mean separations
_TRIES = 200  # steps, of which one of the first few dozen is even in an ordinary mesh
_LARGEST_VOID = 100.0**3  # (Mpc/h)³ of an empty cuboid
_LARGEST_VOID_SHARE = 0.4**3  # of a small volume


class Nodes(NamedTuple):
    places: np.ndarray  # (3, n) indices
    weights: np.ndarray


class NodeSample:
    """The occupied ones among every `step`th node in C order: the same on any ranks and threads."""

    def __init__(self, strips: Strips, tracers: int, in_survey: int = 0) -> None:
        """`in_survey` is the number of nodes in a survey's mask."""
        self.strips, self._shape = strips, strips.grid.shape
        self.taken: dict[int, bytes] = {}  # by strip
        cells = int(strips.grid.nmesh.prod())
        wanted = max(cells // 1000, int(in_survey * strips.grid.cell_volume / _SURVEY_VOLUME))
        least = max(1, min(tracers, in_survey or cells) // min(max(wanted, _FEWEST), _MOST))
        # A common factor would pass over whole planes. A mesh a few cells thick may have no even step.
        steps = [n for n in range(least, least + _TRIES) if math.gcd(n, strips.grid.plane_cells) == 1]
        self._step = next((step for step in steps if spreads_evenly(step, self._shape)), steps[0])

    def take(self, strip: Strip, mass: np.ndarray) -> None:
        """Local, on any thread. `mass` is at all the strip's nodes."""
        _, ny, nz = self._shape
        first = ((self.strips.slab.start + strip.x) * ny + strip.rows.start) * nz
        self.taken[strip.number] = sampling.occupied(mass.ravel(), first, self._step)

    def take_tracers(self, tracers: Tracers) -> None:
        """In place of all `take`s, where there is no mesh. Collective."""
        strips, arrived = self.strips, [np.empty((0, 2), np.int64)]

        def address(chunk: Chunk) -> tuple[np.ndarray, np.ndarray]:
            rows, cells = sampling.at_multiples(strips.grid, chunk.positions, self._step).T
            chosen = Chunk(chunk.positions[rows], None if chunk.weights is None else chunk.weights[rows])
            pairs = np.column_stack([cells, tracers.whole_weights(chosen)])
            return pairs, strips.slabs.owner(cells // strips.grid.plane_cells)

        deliver(tracers, address, lambda _, pairs: arrived.append(pairs))
        pairs = np.concatenate(arrived)
        cells, index = np.unique(pairs[:, 0], return_inverse=True)
        mass = np.zeros(len(cells), np.int64)
        np.add.at(mass, index, pairs[:, 1])
        self.taken = {0: np.column_stack([cells, mass])[mass != 0].astype(float).tobytes()}

    def gather(self) -> Nodes:
        """On rank 0. Collective."""
        mine = np.frombuffer(b"".join(pairs for _, pairs in sorted(self.taken.items())))
        cells, weights = self.strips.team.gather(mine.reshape(-1, 2)).T
        return Nodes(np.array(np.unravel_index(cells.astype(np.int64), self._shape)), np.abs(weights))


def spreads_evenly(step: int, shape: tuple[int, ...]) -> bool:
    """Whether every `step`th node leaves no wide gap: the spectral test of congruential generators.

    Those nodes lie on sheets. If `step` nearly divides a multiple of a row or of a plane, the sheets are far
    apart, and the space between them would be taken for a hole.
    """
    _, ny, nz = shape
    # Each family of sheets is a wave, here in cycles for `step` cells. A cubic lattice's has step^(2/3).
    shortest = step ** (2 / 3) / _WIDEST_GAP
    waves = np.outer(np.arange(1, int(shortest) + 1), [ny * nz % step, nz % step, 1]) % step
    return bool((np.square(np.minimum(waves, step - waves)).sum(axis=1) >= shortest**2).all())


def cosmic_variance(volume: float) -> float:
    """Of the density in so many (Mpc/h)³, for tracers with a bias of about 2.5. A thin region has less."""
    return float((25.0**3 / volume) ** 0.6)


def surprise(found: float, expected: float, variance: float) -> float:
    """−ln of the likelihood ratio of a count, which is negative binomial with this variance of density."""
    log_ratio = math.log1p(expected * variance) - math.log1p(found * variance)
    return (found + 1 / variance) * log_ratio + (found * math.log(found / expected) if found else 0)


def largest_void(whole: float) -> float:
    """The most (Mpc/h)³ that are ever empty by nature, in a box or a survey of this volume."""
    return min(_LARGEST_VOID, _LARGEST_VOID_SHARE * whole)


def report(team: Team, find: Callable[[], str | None], strict: bool) -> None:
    """Warn of the fault that `find` sees on rank 0, or with `strict` refuse it. Collective."""
    if fault := team.broadcast(find() if team.is_root else None):
        if strict:
            raise InputError(fault)
        team.log.warning("%s", fault)
