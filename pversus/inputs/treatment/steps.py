"""What is done to a catalogue's rows as they are read: the cuts, and then the distortions. Collective."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...data.grid import periodic_grid
from ...data.tracers import Tracers
from ...errors import InputError
from ..catalogues.stream import Stream
from ..source import Source
from .cuts import Cuts
from .distortions import Distortions
from .ranking import nth_row

if TYPE_CHECKING:
    from ...parallel.team import Team


@dataclass(frozen=True)
class Treatment:
    cuts: Cuts = field(default_factory=Cuts)
    distortions: Distortions = field(default_factory=Distortions)
    boxsize: np.ndarray | None = None  # before any stretch
    boxcenter: np.ndarray | None = None

    def for_others(self) -> "Treatment":
        """For a catalogue that is not the search's: it is moved alike, and keeps to the same redshifts."""
        return replace(self, cuts=Cuts(redshift_range=self.cuts.redshift_range))

    def in_box(self, boxsize: np.ndarray | None, centred: bool) -> "Treatment":
        """With a header's box, unless the user gave one."""
        if self.boxsize is not None or boxsize is None:
            return self
        centre = boxsize * (0.0 if centred else 0.5) if self.boxcenter is None else self.boxcenter
        return replace(self, boxsize=boxsize, boxcenter=centre)

    def settled(self, team: "Team", sources: list[Source]) -> "Treatment":
        """With what the headers say of the redshift and the cosmology."""
        distortions = team.on_root(lambda: self.distortions.settled(sources, team.log))
        if distortions:
            team.log.info("  distortions: %s", distortions)
        return replace(self, distortions=distortions)

    def centred_on(self, unmoved: Tracers) -> "Treatment":
        """With the box that redshift space wraps in. Finding its centre may take a pass."""
        boxsize = self._boxsize("rsd wraps the tracers round")
        if self.boxcenter is not None:
            return self
        extent, whole = unmoved.summary, np.ones(3, np.int64)
        grid = periodic_grid(extent.low, extent.high, boxsize, None, boxsize, whole, unmoved.team.log)
        return replace(self, boxcenter=grid.boxcenter)

    def to_density(self, stream: Stream) -> Stream:
        """With only the top rows."""
        team, name, rows, readers = stream.team, stream.name, stream.rows, stream.readers
        volume, density = float(self._boxsize("number_density needs").prod()), self.cuts.number_density
        wanted = round(min(density * volume, 2.0**63))
        if not wanted:
            raise InputError(f"number_density {density:g} leaves no tracer in {volume:.4g} (Mpc/h)^3")

        def keys(part: int, parts: int) -> Iterator[np.ndarray]:
            for index, start, stop in rows.spans(part, parts):
                yield from readers[index].keys(start, stop)

        total, last = nth_row(team, keys, wanted)
        if last is None:
            raise InputError(
                f"{name}: number_density {density:g} needs {wanted:,} rows, but only {total:,} can be "
                f"chosen from, which is {total / volume:.4g} (h/Mpc)^3"
            )
        team.log.info("  keeping %s of %s rows", f"{wanted:,}", f"{total:,}")
        return replace(stream, readers=[reader.down_to(last) for reader in readers])

    def move(self, positions: np.ndarray, velocity: np.ndarray | None) -> np.ndarray:
        """Local. `velocity` is along the line of sight, in km/s."""
        distortions, axis = self.distortions, self.distortions.axis
        if not distortions:
            return positions
        moved = positions.astype(np.float64)
        if velocity is not None:
            assert self.boxsize is not None and self.boxcenter is not None
            side, low = self.boxsize[axis], self.boxcenter[axis] - self.boxsize[axis] / 2
            along = moved[:, axis] + velocity * distortions.rsd_factor
            moved[:, axis] = along - np.floor((along - low) / side) * side
        for column, q in zip(moved.T, distortions.q, strict=True):
            if q != 1:
                column /= q
        return moved

    def recorded(self) -> dict[str, Any]:
        known = {**self.cuts.recorded(), **self.distortions.recorded()}
        if self.distortions:
            box = {"true_boxsize": self.boxsize, "true_boxcenter": self.boxcenter}
            known.update({name: value for name, value in box.items() if value is not None})
        return known

    def _boxsize(self, purpose: str) -> np.ndarray:
        if self.boxsize is None:
            raise InputError(f"{purpose} the box, and no header gives its size: give boxsize (--boxsize)")
        return self.boxsize
