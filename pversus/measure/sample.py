"""Voids together with what is counted round them, whether they come from a finder or from a file."""

from dataclasses import dataclass, replace

from ..data.findings import Findings
from ..data.membership import Membership
from ..data.tracers import Tracers
from ..errors import InputError
from ..inputs.arguments import TracerInputs
from ..inputs.catalogue import Catalogue
from ..mesh.bits import NodeSet
from ..parallel.team import Team
from ..survey.contrast import trace_mask


@dataclass(frozen=True)
class Sample:
    """What every statistic starts from. Methods are collective."""

    team: Team
    result: Findings  # only rank 0's voids are used
    data: Tracers | None = None
    randoms: Tracers | None = None
    outside: NodeSet | None = None  # a finder's
    membership: Membership | None = None  # a finder's; without it, every rank needs the result's spheres

    def reading(self, inputs: TracerInputs) -> "Sample":
        """With the catalogues that any rank gives in place of its own."""
        team, result = self.team, self.result
        given = inputs.data_positions, inputs.data_weights, inputs.random_positions
        has_data, weighted, has_randoms = team.max([int(value is not None) for value in given])
        if has_randoms and result.periodic:
            raise InputError("these voids are in a periodic box, which takes no randoms")
        if weighted and not has_data:
            raise InputError("weights go with `tracers`; the finder's own tracers keep theirs")
        if not has_data:
            if not has_randoms:
                return self
            columns = inputs.random_cols or inputs.data_cols
            alone = replace(inputs, data_positions=inputs.random_positions, random_positions=None)
            alone = replace(alone, data_weights=inputs.random_weights, data_cols=columns)
            return replace(self, randoms=self.reading(alone).data)
        data, randoms = inputs.open(team, on_survey=not result.periodic)
        unclustered = self.randoms if randoms is None else in_frame(result, randoms)
        return replace(self, data=in_frame(result, data), randoms=unclustered)

    def tracers(self, purpose: str) -> tuple[Tracers, Tracers | None]:
        """The data and, in a survey, the randoms."""
        if self.data is None:
            raise InputError(f"there are no tracers to count for {purpose}: pass `tracers`")
        return self.data, None if self.result.periodic else self._randoms(purpose)

    def mask(self) -> NodeSet:
        """The nodes outside a survey. A file does not hold them, so they are traced from the randoms."""
        if self.outside is not None:
            return self.outside
        team, grid, randoms = self.team, self.result.grid, self._randoms("the mask")
        mask = trace_mask(team, grid, randoms)
        if not 0.8 < mask.cells * grid.cell_volume / self.result.volume < 1.25:
            raise InputError(
                f"{randoms.name}: the randoms fill {mask.cells * grid.cell_volume:.3g} (Mpc/h)^3, but these "
                f"voids were found in {self.result.volume:.3g}. Give the randoms of that search"
            )
        return mask.outside()

    def _randoms(self, purpose: str) -> Tracers:
        if self.randoms is None:
            raise InputError(f"these voids are in a survey, so they need randoms for {purpose}")
        return self.randoms


def in_frame(result: Findings, catalogue: Catalogue) -> Tracers:
    """In the result's Cartesian frame."""
    if catalogue.radial in ("redshift", "cz") and result.distances is None:
        raise InputError(
            f"{catalogue.tracers.name} has redshifts, but these voids were not found from redshifts, "
            "so there is no cosmology to place them with: give Cartesian positions or distances"
        )
    return catalogue.cartesian(result.distances)
