"""Voids together with what is counted round them, whether they come from a finder or from a file."""

from dataclasses import dataclass, replace
from functools import cached_property

from ..data.findings import Findings
from ..data.membership import Membership
from ..data.tracers import Tracers
from ..errors import InputError
from ..inputs.arguments import TracerInputs
from ..inputs.catalogues.opening import Catalogue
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

    def reading(self, inputs: TracerInputs, as_given: bool = False) -> "Sample":
        """With the catalogues that any rank gives in place of its own, cut and moved as the search's were."""
        team, result = self.team, self.result
        given = inputs.data_positions, inputs.data_weights, inputs.random_positions, inputs.random_weights
        has_data, weighted, has_randoms, weighted_randoms = team.max([int(one is not None) for one in given])
        if has_randoms and result.periodic:
            raise InputError("these voids are in a periodic box, which takes no randoms")
        if weighted > has_data or weighted_randoms > has_randoms:
            raise InputError(
                "weights go with `tracers` or `randoms`; the search's own catalogues keep theirs"
            )
        team.require_same(as_given=bool(as_given))
        inputs = inputs if as_given else inputs.as_searched(result)
        data = self._open_data(inputs) if has_data else self.data
        randoms = in_frame(result, inputs.open_randoms(team)) if has_randoms else self.randoms
        return replace(self, data=data, randoms=randoms)

    def tracers(self, purpose: str) -> tuple[Tracers, Tracers | None]:
        """The data and, in a survey, the randoms. Those that it lacks are read from the search's files."""
        data = self.data
        if data is None:
            if self._searched.data_positions is None:
                raise InputError(
                    f"the search read no file of tracers, so {purpose} must be given `tracers` (--data)"
                )
            if self.result.settings.get("reconstruct"):
                self.team.log.warning("the voids were found after reconstruction, which is not repeated here")
            data = self._open_data(self._searched)
        return data, None if self.result.periodic else self._randoms

    def mask(self) -> NodeSet:
        """The nodes outside a survey. A file does not hold them, so they are traced from the randoms."""
        if self.outside is not None:
            return self.outside
        team, grid, randoms = self.team, self.result.grid, self._randoms
        mask = trace_mask(team, grid, randoms)
        if not 0.8 < mask.cells * grid.cell_volume / self.result.volume < 1.25:
            raise InputError(
                f"{randoms.name}: the randoms fill {mask.cells * grid.cell_volume:.3g} (Mpc/h)^3, but these "
                f"voids were found in {self.result.volume:.3g}. Give the randoms of that search"
            )
        return mask.outside()

    def _open_data(self, inputs: TracerInputs) -> Tracers:
        alone = replace(inputs, random_positions=None)
        return in_frame(self.result, alone.open(self.team, on_survey=not self.result.periodic)[0])

    @property
    def _searched(self) -> TracerInputs:
        return TracerInputs(None).or_files_of(self.result).as_searched(self.result)

    @cached_property
    def _randoms(self) -> Tracers:
        if self.randoms is not None:
            return self.randoms
        if self._searched.random_positions is None:
            raise InputError(
                "these voids are in a survey, so they need randoms, and the search read no file of them"
            )
        return in_frame(self.result, self._searched.open_randoms(self.team))


def in_frame(result: Findings, catalogue: Catalogue) -> Tracers:
    """In the result's Cartesian frame."""
    if catalogue.radial in ("redshift", "cz") and result.distances is None:
        raise InputError(
            f"{catalogue.tracers.name} has redshifts, but these voids were not found from redshifts, "
            "so there is no cosmology to place them with: give Cartesian positions or distances"
        )
    return catalogue.cartesian(result.distances)
