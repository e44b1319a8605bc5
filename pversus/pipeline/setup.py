"""A finder's arguments as settings, checked alone and against one another."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from .. import checked
from ..errors import InputError
from ..inputs.arguments import ONLY_DATA_WEIGHED, TracerInputs
from ..inputs.catalogues.opening import Catalogue, open_catalogue
from ..inputs.record import KEYWORDS
from ..inputs.treatment.cuts import Cuts
from ..inputs.treatment.distortions import Distortions
from ..inputs.treatment.reconstruction import WEIGHTS
from ..inputs.treatment.steps import Treatment
from ..mesh.options import MeshOptions
from ..parallel.team import Team

GROUPS = TracerInputs, Cuts, Distortions, MeshOptions


@dataclass(frozen=True)
class Setup:
    inputs: TracerInputs
    treatment: Treatment
    options: MeshOptions  # with the box as it is after any stretch

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Setup":
        """From those of `SphericalVoids`. Local."""
        options, cuts = MeshOptions.of(arguments), Cuts.of(arguments)
        distortions = Distortions.of(
            {**arguments, "omega_m": options.omega_m, "w0": options.w0, "wa": options.wa}
        )
        if recon := options.reconstruction:  # it shares one line of sight with the distortions
            axis = next((a for a, part in zip("xyz", recon.los or (), strict=False) if abs(part) == 1), None)
            if distortions.rsd and recon.los is None:
                recon = replace(recon, los=checked.direction("los", distortions.los))
            elif distortions.rsd and axis != distortions.los:
                raise InputError(f"recon_args has los {recon.los}, but `rsd` moves along {distortions.los}")
            elif axis and not distortions and distortions.los == "z":  # which correlations would take
                distortions = replace(distortions, los=axis)
        treatment = Treatment(cuts, distortions, options.boxsize, options.boxcenter)
        box: Any = {name: distortions.stretched(getattr(options, name)) for name in ("boxsize", "boxcenter")}
        return cls(TracerInputs.of(arguments), treatment, replace(options, reconstruction=recon, **box))

    def check(self, team: Team, has_mesh: bool, saves_mesh: bool = False) -> None:
        """Refuse what does not go together, and warn of what is not used. Collective."""
        cuts, distortions, options = self.treatment.cuts, self.treatment.distortions, self.options
        team.require_same(**vars(cuts), **vars(distortions) | options.comparable())
        read = self.inputs.given_on_any(team)
        has_data, survey = "data_positions" in read, "random_positions" in read
        if has_data and has_mesh:
            raise InputError("give either data_positions or delta_mesh, not both")
        if not (has_data or has_mesh):  # in the words that scripts written for VERSUS look for
            raise InputError("Either data_positions or delta_mesh must be provided")
        if has_mesh and options.method == "direct":
            raise InputError("the direct search counts tracers, so a ready delta_mesh needs `method` 'fft'")
        if has_mesh and ("data_weights" in read or survey):
            raise InputError("weights and randoms go with data_positions, not with a ready delta_mesh")
        if has_mesh and (cuts or distortions):
            raise InputError("cuts and distortions apply to tracers, not to a ready delta_mesh")
        if has_mesh and options.reconstruction:
            raise InputError("reconstruction moves tracers, so it cannot be applied to a ready mesh")
        if survey and distortions:
            raise InputError("`rsd`, q_par and q_perp distort a periodic box, not a survey with randoms")
        if survey and cuts.number_density:
            raise InputError("number_density needs a box's volume: cut a survey with `select` or `subsample`")
        for name in "random_weights", "random_select":
            if name in [*read, *cuts.given()] and not survey:
                raise InputError(f"{name} is given without random_positions")
        if recon := options.reconstruction:
            if recon.random_weights and not survey:
                raise InputError("recon_args has 'random_weights', but a box has no randoms")
            if recon.weights and survey and not recon.random_weights:
                team.log.warning(ONLY_DATA_WEIGHED, "'weights' in recon_args", "'random_weights'")
        there = {"tracers": has_data, "randoms": survey, "a box": not survey, "a ready mesh": has_mesh}
        there |= {"rsd (--rsd)": distortions.rsd, "reconstruct (--reconstruct)": bool(options.reconstruction)}
        has_second_mesh = options.method == "direct" and (survey or bool(options.reconstruction))
        there["a direct search with randoms or reconstruction"] = has_second_mesh
        there["a mesh"] = options.method == "fft" or has_second_mesh or saves_mesh
        there["a random cut"] = "seed" in cuts.recorded()
        given = {*read, *cuts.given(), *distortions.given(), *options.given()}
        for entry in (entry for group in GROUPS for entry in fields(group) if entry.name in given):
            if (needs := entry.metadata.get("needs")) and not there[needs]:
                team.log.warning("%s is not used without %s", entry.name, needs)

    def is_survey(self, team: Team) -> bool:
        return team.any(self.inputs.random_positions is not None)

    def open(self, team: Team, role: str, **changes: Any) -> Catalogue:
        """The "data" or the "randoms", with any `changes` to their `Reading`. Collective."""
        reading, survey = replace(self.inputs.reading(role), **changes), self.is_survey(team)
        return open_catalogue(team, **vars(reading), role=role, survey=survey, treatment=self.treatment)

    def open_for_reconstruction(self, team: Team) -> dict[str, Catalogue]:
        """By role, those to which a reconstruction gives weights of its own. Collective."""
        given = self.options.recon_args if self.options.reconstruction else {}
        return {
            role: self.open(team, role, weights=given[name])
            for role, name in WEIGHTS.items()
            if name in given
        }

    def described(self) -> dict[str, Any]:
        """The settings of a result, before the record of its tracers adds to them."""
        absent = ["reconstruct", "recon_args", *KEYWORDS["data"].values(), *KEYWORDS["randoms"].values()]
        return dict.fromkeys(absent) | self.treatment.distortions.recorded() | self.options.recorded()
