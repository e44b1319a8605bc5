"""Profiles around a result's voids, of any catalogue."""

from typing import Any

from ..data.findings import Findings
from ..data.tracers import Tracers
from ..errors import InputError
from ..inputs.arguments import TracerInputs
from ..inputs.catalogue import Catalogue
from ..parallel.team import Team
from ..theory.profiles import Profiles
from .profiles import measure_profiles


def open_tracers(team: Team, result: Findings, inputs: TracerInputs) -> tuple[Tracers, Tracers | None]:
    """The tracers, and the randoms if any rank gives some, in the result's Cartesian frame. Collective."""

    def cartesian(catalogue: Catalogue) -> Tracers:
        if catalogue.radial in ("redshift", "cz") and result.distances is None:
            raise InputError(
                f"{catalogue.tracers.name} has redshifts, but these voids were not found from redshifts, "
                "so there is no cosmology to place them with: give Cartesian positions or distances"
            )
        return catalogue.cartesian(result.distances)

    if team.any(inputs.random_positions is not None) and result.periodic:
        raise InputError("these voids are in a periodic box, whose profiles take no randoms")
    data, randoms = inputs.open(team, on_survey=not result.periodic)
    return cartesian(data), None if randoms is None else cartesian(randoms)


def stack_profiles(
    team: Team, result: Findings, data: Tracers, randoms: Tracers | None, bins: Any, r_max: float, nbins: int
) -> Profiles:
    if randoms is None and not result.periodic:
        raise InputError("these voids are in a survey, whose profiles need randoms")
    voids = result.position, result.radius
    with team.meter.phase("profiles"):
        return measure_profiles(
            team,
            result.grid,
            *voids,
            data,
            randoms,
            result.volume,
            radius_bins=bins,
            r_max=r_max,
            nbins=nbins,
        )
