"""The finder's arguments that say what to read."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from .catalogue import Catalogue, open_catalogue

if TYPE_CHECKING:
    from ..parallel.team import Team

_RECORDED = "data_weights", "random_weights", "data_cols", "random_cols", "particle_type", "length_unit"


@dataclass(frozen=True)
class TracerInputs:
    """Made from the arguments of `SphericalVoids` of the same names."""

    data_positions: Any
    data_weights: Any = None
    random_positions: Any = None
    random_weights: Any = None
    data_cols: Any = None
    random_cols: Any = None
    particle_type: Any = None
    length_unit: Any = None

    def check(self, team: "Team", has_mesh: bool) -> None:
        """Refuse what does not go together. An array counts as given if any rank gives it. Collective."""
        given = self.data_positions, self.data_weights, self.random_positions, self.random_weights
        has_data, weighted, survey, weighted_randoms = (team.any(value is not None) for value in given)
        if has_data == has_mesh:
            raise InputError("give either data_positions or delta_mesh" + ", not both" * has_data)
        if has_mesh and (weighted or survey):
            raise InputError("weights and randoms go with data_positions, not with a ready delta_mesh")
        if weighted_randoms and not survey:
            raise InputError("random_weights are given without random_positions")

    def open(self, team: "Team", on_survey: bool = False) -> tuple[Catalogue, Catalogue | None]:
        """The data, and the randoms if there are any. `on_survey` allows sky data without. Collective."""
        has_randoms = team.any(self.random_positions is not None)
        options: dict[str, Any] = {"particle_type": self.particle_type, "length_unit": self.length_unit}
        options["survey"] = has_randoms or on_survey
        data = open_catalogue(team, self.data_positions, self.data_weights, self.data_cols, **options)
        if not has_randoms:
            return data, None
        columns = self.data_cols if self.random_cols is None else self.random_cols
        randoms = self.random_positions, self.random_weights, columns
        return data, open_catalogue(team, *randoms, role="randoms", **options)

    def recorded(self) -> dict[str, str | None]:
        """For the result file."""
        return {name: _as_text(getattr(self, name)) for name in _RECORDED}


def _as_text(value: Any) -> str | None:
    if isinstance(value, list | tuple) and all(isinstance(item, str | os.PathLike) for item in value):
        return " ".join(map(str, value))
    if value is None:
        return None
    return str(value) if isinstance(value, str | os.PathLike | int | float) else "array"
