"""The arguments that say which catalogues to read, and how."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..settings import Settings, setting
from .files import existing
from .record import Reading

if TYPE_CHECKING:
    from ..parallel.team import Team

IN_FILES = "data_positions", "data_weights", "data_velocities", "random_positions", "random_weights"
"""Those that may be files or arrays."""

ONLY_DATA_WEIGHED = (
    "%s weighs only the data, and the randoms keep the search's weights. A weight that varies over the "
    "survey, as FKP weights do, must be on both: give %s too, or 1 for none"
)

_FILES: dict[str, Any] = {"nargs": "+", "metavar": "FILE"}
_WEIGHTS = "their weights: a column, arithmetic over columns, or a file"
_COLUMNS = (
    "the columns of the positions and any weight: X Y Z [W] or RA DEC Z [W], or declared as in "
    "ra=col4 dec=col5 cz=col6 or RA:rad; by default they are found by name"
)


@dataclass(frozen=True)
class TracerInputs(Settings):
    data_positions: Any = setting(
        None, "the tracers' catalogue: one or more files or globs", names=["--data"], **_FILES
    )
    data_weights: Any = setting(None, _WEIGHTS)
    random_positions: Any = setting(None, "a survey's randoms: files or globs", names=["--random"], **_FILES)
    random_weights: Any = setting(None, _WEIGHTS)
    data_cols: Any = setting(None, _COLUMNS, needs="tracers", names=["--columns"], nargs="+")
    random_cols: Any = setting(
        None,
        "the randoms' columns, if they differ from the data's",
        needs="randoms",
        names=["--random-columns"],
        nargs="+",
    )
    particle_type: Any = setting(
        None, "which particles of a snapshot to read; by default 1, dark matter", needs="tracers"
    )
    length_unit: Any = setting(
        None, "the unit of the file's lengths: Mpc/h, kpc/h, or a number of Mpc/h", needs="tracers"
    )
    data_velocities: Any = setting(
        None,
        "the tracers' peculiar velocities in km/s: three columns, or a file",
        needs="rsd (--rsd)",
        nargs="+",
    )

    def given_on_any(self, team: "Team") -> list[str]:
        """An array counts as given if any rank gives it. Collective."""
        given = team.max([int(value is not None) for value in vars(self).values()])
        return [name for name, is_given in zip(vars(self), given, strict=True) if is_given]

    def reading(self, role: str) -> Reading:
        """Of "data" or "randoms"."""
        shared = {"particle_type": self.particle_type, "length_unit": self.length_unit}
        if role == "data":
            velocities = self.data_velocities
            return Reading(self.data_positions, self.data_weights, self.data_cols, velocities, **shared)
        columns = self.data_cols if self.random_cols is None else self.random_cols
        return Reading(self.random_positions, self.random_weights, columns, **shared)

    def files(self) -> list[str]:
        return existing(*(getattr(self, name) for name in IN_FILES))
