"""A bounded sample of the nodes that hold tracers, for checking that they fill their volume."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..parallel.team import Team
from .strips import Strip, Strips

SIGNIFICANT = 20.0
"""The `surprise` above which a shortfall of tracers is not put down to chance."""

_FEWEST, _MOST = 2**12, 2**17  # nodes in a sample: one for each thousand cells, within these limits
_LARGEST_VOID = 100.0**3  # (Mpc/h)³ of an empty cuboid
_LARGEST_VOID_SHARE = 0.4**3  # of a small volume


class Nodes(NamedTuple):
    places: np.ndarray  # (3, n) indices
    weights: np.ndarray


class NodeSample:
    """The occupied ones among every `step`th node in C order: the same on any ranks and threads."""

    def __init__(self, strips: Strips, tracers: int) -> None:
        self.strips, self._taken = strips, {-1: (np.empty(0, np.int64), np.empty(0))}
        cells = int(strips.grid.nmesh.prod())
        self._step = max(1, min(tracers, cells) // min(max(cells // 1000, _FEWEST), _MOST))
        while math.gcd(self._step, strips.grid.plane_cells) > 1:  # or whole planes would be passed over
            self._step += 1

    def take(self, strip: Strip, mass: np.ndarray) -> None:
        """Local, on any thread. `mass` is at all the strip's nodes."""
        _, ny, nz = self.strips.grid.shape
        first = ((self.strips.slab.start + strip.x) * ny + strip.rows.start) * nz
        skipped = -first % self._step
        values = mass.reshape(-1)[skipped :: self._step]
        (occupied,) = (values != 0).nonzero()
        self._taken[strip.number] = occupied * self._step + (first + skipped), values[occupied]

    def gather(self) -> Nodes:
        """On rank 0. Collective."""
        parts = zip(*(part for _, part in sorted(self._taken.items())), strict=True)
        cells, weights = (self.strips.team.gather(np.concatenate(part)) for part in parts)
        return Nodes(np.array(np.unravel_index(cells, self.strips.grid.shape)), np.abs(weights))


def cosmic_variance(volume: float) -> float:
    """Of the density in so many (Mpc/h)³, for tracers with a bias of about 2.5. A thin region has less."""
    return float((25.0**3 / volume) ** 0.6)


def surprise(found: float, expected: float, variance: float) -> float:
    """−ln of the likelihood ratio of a count, which is negative binomial with this variance of density."""
    log_ratio = math.log1p(expected * variance) - math.log1p(found * variance)
    return (found + 1 / variance) * log_ratio + (found * math.log(found / expected) if found else 0)


def could_be_void(volume: float, whole: float) -> bool:
    return volume < min(_LARGEST_VOID, _LARGEST_VOID_SHARE * whole)


def report(team: Team, find: Callable[[], str | None], strict: bool) -> None:
    """Warn of the fault that `find` sees on rank 0, or with `strict` refuse it. Collective."""
    if fault := team.on_root(find):
        if strict:
            raise InputError(fault)
        team.log.warning("%s", fault)
