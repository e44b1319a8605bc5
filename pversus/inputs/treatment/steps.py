"""What is done to a catalogue's rows as they are read: the cuts, and then the distortions. Collective."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...data.findings import Findings
from ...data.grid import periodic_grid
from ...data.tracers import Tracers
from ...errors import InputError
from ..catalogues.stream import Stream
from ..catalogues.summary import name_files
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
    search: dict[str, Any] | None = None  # the settings of the finished search that it repeats

    @classmethod
    def of_search(cls, result: Findings) -> "Treatment":
        settings = result.settings
        box = [settings.get(f"true_{name}", getattr(result, name)) for name in ("boxsize", "boxcenter")]
        return cls(Cuts.of_search(settings), Distortions.of_search(settings), box[0], box[1], settings)

    def is_meant_for(self, role: str, rows: int) -> bool:
        """A search's catalogue is known again by its length, since files move and arrays have no names."""
        return self.search is None or self.search.get(f"{role}_rows") == rows

    def cuts_for(self, team: "Team", role: str, rows: int, name: str) -> Cuts:
        cuts = self.cuts.for_role(role)
        if self.is_meant_for(role, rows):
            return cuts
        files, before = (self.search or {}).get(role, ""), (self.search or {}).get(f"{role}_rows")
        if before and name == name_files(files.split("\n")):
            team.log.warning("%s has %s rows, but had %s in the search", name, f"{rows:,}", f"{before:,}")
        if left_out := replace(cuts, redshift_range=None):
            team.log.warning("%s is not the search's catalogue, so it is not cut by %s", name, left_out)
        return Cuts(redshift_range=cuts.redshift_range)

    def in_box(self, boxsize: np.ndarray | None, centred: bool) -> "Treatment":
        """With a header's box, unless the user gave one."""
        if self.boxsize is not None or boxsize is None:
            return self
        centre = boxsize * (0.0 if centred else 0.5) if self.boxcenter is None else self.boxcenter
        return replace(self, boxsize=boxsize, boxcenter=centre)

    @property
    def velocities(self) -> str | None:
        """The columns or the file that the search was told of."""
        given = (self.search or {}).get("data_velocities")
        return None if given == "array" else given

    def settled(self, team: "Team", sources: list[Source]) -> "Treatment":
        """With what the headers say of the redshift and the cosmology."""
        if not self.distortions:
            return self
        distortions = team.on_root(lambda: self.distortions.settled(sources, team.log))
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
