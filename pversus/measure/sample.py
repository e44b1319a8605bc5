"""Voids together with what is counted round them, whether they come from a finder or from a file."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ..data.findings import Findings
from ..data.membership import Membership
from ..data.tracers import Tracers
from ..errors import InputError
from ..inputs.arguments import TracerInputs
from ..inputs.record import TracerRecord
from ..inputs.treatment.steps import Treatment
from ..mesh.bits import NodeSet
from ..mesh.field import Searched
from ..mesh.weight_checks import check_weights
from ..parallel.team import Team
from ..survey.contrast import check_extents
from ..survey.mean_density import trace_mask
from ..survey.reconstruction import reconstructed
from .correlation_settings import Pairing
from .recounting import Recounting, with_weights_of
from .reopening import MissingTracers, Reopened, reopen, reopen_for_reconstruction

_POSITIONS = {"data": "data_positions", "randoms": "random_positions"}


@dataclass
class Sample:
    """What every statistic starts from. No catalogue is opened until it is needed. All is collective."""

    team: Team
    result: Findings  # only rank 0's voids are used
    inputs: TracerInputs
    pairing: Pairing
    usual: str  # what `pair_with` is by default, for the search's own tracers
    mesh: Searched | None = None  # a finder's
    membership: Membership | None = None  # a finder's; without it, every rank needs the result's spheres
    recounting: Recounting = field(default_factory=Recounting)
    reads_velocities: bool = False  # whether or not they move the tracers
    files: list[str] = field(default_factory=list)  # those that have been read
    _opened: dict[str, Reopened] = field(default_factory=dict)  # as they are counted
    _as_named: dict[str, Reopened] = field(default_factory=dict)  # and before any recounting

    def __post_init__(self) -> None:
        self.team.require_same(**vars(self.pairing))
        self.given, known = self.inputs.given_on_any(self.team), self.result.settings
        self.given_of_randoms = {name for name in self.given if name.startswith("random")}
        if self.result.periodic and self.given_of_randoms:
            raise InputError("these voids are in a periodic box, which takes no `randoms`")
        is_shifted = known.get("rsd") or self.recounting.treatment
        uses_velocities = self.reads_velocities or (is_shifted and not self.pairing.as_given)
        if "data_velocities" in self.given and not uses_velocities:
            why = "with as_given" if self.pairing.as_given else "without `rsd`"
            raise InputError(f"data_velocities would not be used, {why}")
        if self.pairing.pair_with == "reconstructed" and not known.get("reconstruct"):
            raise InputError("pair_with is 'reconstructed', but the search had no reconstruction")

    @cached_property
    def pair_with(self) -> str:
        if self.pairing.pair_with or not self.result.settings.get("reconstruct"):
            return self.pairing.pair_with or "observed"
        are_others = self.given or self.pairing.as_given or self.recounting.treatment
        chosen = "observed" if are_others else self.usual
        self.team.log.warning(
            "these voids were found after reconstruction, and the %s tracers are counted round them. "
            "Say which with pair_with: 'observed' or 'reconstructed'",
            chosen,
        )
        return chosen

    @cached_property
    def tracers(self) -> tuple[Tracers, Tracers | None]:
        """The data and, in a survey, the randoms."""
        if self.pair_with == "reconstructed":
            moved, moved_randoms = self.reconstructed()
            return self._reweighed("data", moved), moved_randoms and self._reweighed("randoms", moved_randoms)
        data, randoms = self._counted("data"), None if self.result.periodic else self._counted("randoms")
        if randoms and not (data.is_exact and randoms.is_exact):
            check_extents(data.tracers, randoms.tracers, self.result.cellsize)
            extent, voids = data.tracers.summary, self.result.position
            is_near = ((extent.low <= voids) & (voids <= extent.high)).all(axis=1).any()
            if self.team.broadcast(len(voids) and not is_near):
                raise elsewhere(data.tracers)
        return data.tracers, randoms.tracers if randoms else None

    def observed_data(self) -> Reopened:
        """Before any reconstruction, with the catalogue that they are read from."""
        return self._counted("data")

    def reconstructed(self) -> tuple[Tracers, Tracers | None]:
        """The data and any randoms in which the voids were found, with the search's weights."""
        roles = ["data"] if self.result.periodic else ["data", "randoms"]
        if not all([self._named(role).is_exact for role in roles]):  # noqa: C419 - each may be missing
            raise InputError(
                "only the tracers that the search read can be reconstructed, and only from a result that "
                "records them: give pair_with 'observed'"
            )
        return self._reconstructed

    def has_tracers(self) -> bool:
        """Whether any are given, or the search's can be had. An older result's are not looked for."""
        if self.given or self.pairing.as_given:
            return True
        try:
            return self.is_recorded and all(map(self._counted, self.result._record.readings))
        except InputError as error:
            self.team.log.warning("no tracers are counted, as %s", _cause(error))
            return False

    def counted_record(self) -> TracerRecord | None:
        """Of the catalogues that were counted, if they were not just the search's."""
        read = {role: it.catalogue for role, it in self._opened.items() if it.catalogue and not it.is_exact}
        contents = {role: catalogue.content for role, catalogue in read.items()}
        readings = {role: catalogue.reading for role, catalogue in read.items()}
        return TracerRecord(readings, contents, next(iter(read.values())).treatment) if read else None

    def mask(self) -> NodeSet:
        """The nodes outside a survey. A result does not hold them, so they are traced as the search did."""
        team, grid, known = self.team, self.result._mask_grid, self.result.settings
        only_use = "data" not in self._opened | self._as_named  # of any randoms that are given
        if self.mesh and self.mesh.outside:
            self._warn_of_other_randoms(only_use)
            return self.mesh.outside
        try:
            moved = "disp" in (known.get("reconstruct") or "")
            randoms = self._reconstructed[1] if moved else self._searched("randoms")
            self._warn_of_other_randoms(only_use and self.is_recorded)
        except InputError as error:
            randoms = self._counted("randoms").tracers
            team.log.warning("the mask may not be the search's, as %s", _cause(error))
        assert randoms is not None
        mask = trace_mask(team, grid, randoms, bool(known.get("packed")))
        if not 0.8 < mask.cells * grid.cell_volume / self.result.volume < 1.25:
            raise InputError(
                f"{randoms.name}: the randoms fill {mask.cells * grid.cell_volume:.3g} (Mpc/h)^3, but these "
                f"voids were found in {self.result.volume:.3g}. Give the randoms of that search"
            )
        return mask.outside()

    @property
    def counts_others(self) -> bool:
        return not all(opened.is_own for opened in self._opened.values())

    @property
    def is_recorded(self) -> bool:
        """Not so an older result, or a mesh from elsewhere."""
        return bool(self.result._record and self.result._record.contents)

    def _warn_of_other_randoms(self, are_unused: bool) -> None:
        if not (self.given_of_randoms and are_unused):
            return
        counted = self._named("randoms")
        if not counted.is_own or ("random_weights" in self.given and not counted.is_exact):
            self.team.log.warning("only the search's own randoms trace its mask: those given are not used")

    @cached_property
    def _reconstructed(self) -> tuple[Tracers, Tracers | None]:
        if self.mesh and self.mesh.data:
            return self.mesh.data, self.mesh.randoms
        if not (step := self.result._record.reconstruction):
            raise MissingTracers("this result is too old to repeat its reconstruction")
        randoms = None if self.result.periodic else self._searched("randoms")
        reweighed = {
            role: reopen_for_reconstruction(self.team, self.result, role, self._own_positions(role))
            for role in step.readings
        }
        return reconstructed(step, self._searched("data"), randoms, reweighed)

    def _reweighed(self, role: str, moved: Tracers) -> Tracers:
        """Reconstructed tracers with the weights for pairs."""
        if role not in self.recounting.weights:
            return moved
        weighed = self._counted(role).tracers
        return weighed if moved is self._searched(role) else with_weights_of(weighed, moved)

    def _searched(self, role: str) -> Tracers:
        """Just as the search read them, whatever is counted."""
        named = self._named(role)
        if named.is_exact or not self.is_recorded:
            return named.tracers
        return reopen(self.team, self.result, role, self._own_positions(role), as_given=False).tracers

    def _own_positions(self, role: str) -> dict[str, Any]:
        """For `reopen`, if the user names the search's own catalogue."""
        is_named = self._names(role) and self._named(role).is_own
        return {"positions": self.inputs.reading(role).positions} if is_named else {}

    def _names(self, role: str) -> bool:
        return _POSITIONS[role] in self.given

    def _counted(self, role: str) -> Reopened:
        if role not in self._opened:
            if self.recounting.changes(role):
                asked, as_given = self._asked(role)
                self._opened[role] = self._open(
                    role, self.recounting.of_reading(role, asked), as_given, self.recounting.treatment
                )
                if role in self.recounting.weights:
                    tracers, strict = self._opened[role].tracers, bool(self.result.settings.get("strict"))
                    check_weights(tracers, tracers.summary, strict, of_randoms=role == "randoms")
            else:
                self._opened[role] = self._named(role)
        return self._opened[role]

    def _named(self, role: str) -> Reopened:
        if role not in self._as_named:
            asked, as_given = self._asked(role)
            if self.mesh and role in self.mesh.observed and not (asked or as_given):
                self._as_named[role] = Reopened(self.mesh.observed[role])
            else:
                self._as_named[role] = self._open(role, asked, as_given)
        return self._as_named[role]

    def _open(
        self, role: str, asked: dict[str, Any], as_given: bool, treatment: Treatment | None = None
    ) -> Reopened:
        opened = reopen(self.team, self.result, role, asked, as_given, treatment)
        if opened.catalogue:
            self.files += opened.catalogue.reading.paths()
        return opened

    def _asked(self, role: str) -> tuple[dict[str, Any], bool]:
        """What both share is for the catalogues that are named, or for the data if neither is."""
        parts, others_named = vars(self.inputs.reading(role)), any(map(self._names, _POSITIONS))
        if not self._names(role) and (others_named or role == "randoms"):
            columns = self.inputs.random_cols if role == "randoms" else None
            parts = {"weights": parts["weights"], "velocities": parts["velocities"], "columns": columns}
        asked = {part: value for part, value in parts.items() if self.team.any(value is not None)}
        if not self.pairing.as_given or self._names(role):
            return asked, self.pairing.as_given
        # The data and the randoms of the search are cut alike, or not at all.
        if all(self._named(other).is_own for other in _POSITIONS if self._names(other)):
            return asked, True
        if self.result._record and self.result._record.treatment.cuts.for_role(role):
            self.team.log.warning("the search's %s keep their cuts, unless they are named too", role)
        return asked, False


def elsewhere(data: Tracers) -> InputError:
    return InputError(f"{data.name} has no tracers near these voids: is it of another region?")


def _cause(error: InputError) -> str:
    """Without the remedy, which the caller may not have."""
    return re.split(": (?:search it again|give them as)", str(error))[0]
