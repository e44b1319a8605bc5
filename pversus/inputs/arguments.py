"""The finder's arguments that say what to read."""

import os
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from ..data.findings import Findings
from ..errors import InputError
from .catalogues.opening import Catalogue, open_catalogue
from .treatment.steps import Treatment

if TYPE_CHECKING:
    from ..parallel.team import Team

_OF_DATA = "data_weights", "data_cols", "data_velocities", "particle_type", "length_unit"
_OF_RANDOMS = "random_weights", "random_cols"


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
    data_velocities: Any = None
    treatment: Treatment = field(default_factory=Treatment)

    def check(self, team: "Team", has_mesh: bool) -> None:
        """Refuse what does not go together. An array counts as given if any rank gives it. Collective."""
        given = self.data_positions, self.data_weights, self.random_positions, self.random_weights
        has_data, weighted, survey, weighted_randoms = (team.any(value is not None) for value in given)
        if has_data and has_mesh:
            raise InputError("give either data_positions or delta_mesh, not both")
        if not (has_data or has_mesh):  # in the words that scripts written for VERSUS look for
            raise InputError("Either data_positions or delta_mesh must be provided")
        if has_mesh and (weighted or survey):
            raise InputError("weights and randoms go with data_positions, not with a ready delta_mesh")
        if weighted_randoms and not survey:
            raise InputError("random_weights are given without random_positions")
        cuts, distortions = self.treatment.cuts, self.treatment.distortions
        if has_mesh and (cuts or distortions):
            raise InputError("cuts and distortions apply to tracers, not to a ready delta_mesh")
        if survey and distortions:
            raise InputError("rsd, q_par and q_perp distort a periodic box, not a survey with randoms")
        if survey and cuts.number_density:
            raise InputError("number_density needs a box's volume: cut a survey with select or subsample")
        if cuts.random_select and not survey:
            raise InputError("random_select is given without random_positions")
        if not distortions.rsd and team.any(
            self.data_velocities is not None or distortions.redshift is not None
        ):
            team.log.warning("the velocities and the redshift are not used without rsd (--rsd)")

    def as_searched(self, result: Findings) -> "TracerInputs":
        """To be counted round these voids: moved as their tracers were, and cut too if they are the same."""
        return replace(self, treatment=Treatment.of_search(result))

    def or_files_of(self, result: Findings) -> "TracerInputs":
        """With the search's own files, columns, weights and units in place of a catalogue that is missing."""
        known, found = result.settings, {}
        for files, given, names in (("data", "data", _OF_DATA), ("randoms", "random", _OF_RANDOMS)):
            if getattr(self, f"{given}_positions") is not None or known.get(files, "array") == "array":
                continue
            found[f"{given}_positions"] = known[files].split("\n")
            for name in (name for name in names if getattr(self, name) is None and known.get(name)):
                if known[name] == "array":
                    raise InputError(f"the search had its {name} in an array, so its files do not suffice")
                found[name] = known[name].split() if name.endswith("_cols") else known[name]
        return replace(self, **found)

    def open(self, team: "Team", on_survey: bool = False) -> tuple[Catalogue, Catalogue | None]:
        """The data, and the randoms if there are any. `on_survey` allows sky data without. Collective."""
        has_randoms = team.any(self.random_positions is not None)
        given = self.data_positions, self.data_weights, self.data_cols
        survey = has_randoms or on_survey
        data = open_catalogue(team, *given, survey=survey, velocities=self.data_velocities, **self._shared)
        return data, self.open_randoms(team) if has_randoms else None

    def open_randoms(self, team: "Team") -> Catalogue:
        columns = self.data_cols if self.random_cols is None else self.random_cols
        randoms = self.random_positions, self.random_weights, columns
        return open_catalogue(team, *randoms, role="randoms", survey=True, **self._shared)

    @property
    def _shared(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("particle_type", "length_unit", "treatment")}

    def recorded(self) -> dict[str, str | None]:
        """For the result file."""
        return {name: _as_text(getattr(self, name)) for name in (*_OF_DATA, *_OF_RANDOMS)}


def _as_text(value: Any) -> str | None:
    if isinstance(value, list | tuple) and all(isinstance(item, str | os.PathLike) for item in value):
        return " ".join(map(str, value))
    if value is None:
        return None
    return str(value) if isinstance(value, str | os.PathLike | int | float) else "array"
