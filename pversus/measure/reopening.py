"""Opening a search's catalogue again from its record, or another one in its place. Collective."""

from dataclasses import replace
from typing import Any, NamedTuple

from ..data.findings import Findings
from ..data.tracers import Tracers
from ..errors import InputError
from ..inputs.catalogues.columns import parse_columns
from ..inputs.catalogues.opening import Catalogue, open_catalogue
from ..inputs.record import Files, InMemory, Reading, TracerRecord
from ..inputs.treatment.distortions import Distortions
from ..inputs.treatment.steps import Treatment
from ..parallel.team import Team

_ARGUMENTS = {
    "data": {"positions": "`tracers`", "weights": "`weights` (or 1)", "velocities": "data_velocities"},
    "randoms": {"positions": "`randoms`", "weights": "random_weights (or 1)"},
}


class MissingTracers(InputError):
    """A part of the search's catalogue was an array, or its file is gone."""


class Reopened(NamedTuple):
    tracers: Tracers  # in the result's frame
    catalogue: Catalogue | None = None  # None for a finder's own
    is_own: bool = True  # it is the search's catalogue or its files, however they are read
    is_exact: bool = True  # and these are the very tracers that the search read


def reopen(
    team: Team,
    result: Findings,
    role: str,
    asked: dict[str, Any],
    as_given: bool,
    treatment: Treatment | None = None,
) -> Reopened:
    """`asked` are the parts of a `Reading` that the user gives. The search's fill in the rest, if it is its
    catalogue. That is told by the content, which the first pass over it gives. A `treatment` replaces
    the search's.
    """
    record = result._record or TracerRecord({role: Reading(InMemory(lost=True))}, {}, Treatment())
    record = replace(record, treatment=treatment or record.treatment)
    search = _Search(team, result, record, role, asked, as_given)
    try:
        return search.own()
    except MissingTracers:
        raise
    except InputError as why_not:
        if "positions" not in asked:
            raise
        return search.other(Reading(**asked), why_not)


def reopen_for_reconstruction(team: Team, result: Findings, role: str, asked: dict[str, Any]) -> Tracers:
    """The search's catalogue, with the weights that its reconstruction had."""
    step = result._record.reconstruction
    if isinstance(weights := step.readings[role].weights, InMemory) and weights.lost:
        raise MissingTracers(
            "the weights in recon_args were an array, which no file holds, so the reconstruction cannot be "
            "repeated: measure with the finder, or search again with those weights in a column or a file"
        )
    if isinstance(weights, Files) and not team.on_root(weights.existing):
        raise MissingTracers(
            f"the weights in recon_args are not at {weights.places[-1][0]}, so the reconstruction cannot be "
            "repeated: put that file back, or search again"
        )
    record = replace(result._record, readings=step.readings, contents=step.contents)
    return _Search(team, result, record, role, asked, as_given=False, of_reconstruction=True).own().tracers


class _Search(NamedTuple):
    team: Team
    result: Findings
    record: TracerRecord
    role: str
    asked: dict[str, Any]
    as_given: bool
    of_reconstruction: bool = False  # the record has its weights, which no argument replaces

    def own(self) -> Reopened:
        searched = self.record.readings[self.role]
        if not self.record.contents and "positions" in self.asked:  # its length is all that is known
            searched = Reading(velocities=searched.velocities, rows=searched.rows)
        inherited = {part: value for part, value in vars(searched).items() if part not in self.asked}
        if len(parse_columns(self.asked.get("columns"))) in (2, 4):  # the last names the weights
            inherited.pop("weights", None)
        if self.as_given:
            inherited.pop("velocities", None)
        choices = {part: self._choices(value) for part, value in inherited.items()}
        lacking = {part: self._missing(part, inherited[part]) for part in choices if not choices[part]}
        if "positions" in lacking:
            raise lacking["positions"]
        failures = []
        for turn in range(max(map(len, choices.values()))):
            found = {part: values[: turn + 1][-1] for part, values in choices.items() if values}
            try:
                own = self._confirmed(found) if self.record.contents else self._guessed(found)
            except InputError as error:
                failures.append(error)
                continue
            for part, missing in lacking.items() if not own.is_exact else ():
                if part != "weights" or "positions" not in self.asked:
                    raise missing
                self.team.log.warning(
                    "%s is counted without the search's weights, as %s", own.tracers.name, missing
                )
            return own
        raise failures[0]

    def other(self, reading: Reading, why_not_own: InputError | None = None) -> Reopened:
        treatment = Treatment() if self.as_given else self.record.treatment.for_others()
        other, before = self._open(reading, treatment, any_range=True), self.record.readings[self.role]
        has_its_files = self.team.on_root(lambda: before.has_files_of(other.reading))
        if why_not_own and has_its_files and self.record.contents and not self.as_given:
            raise why_not_own
        cuts = replace(self.record.treatment.cuts.for_role(self.role), redshift_range=None).recorded()
        prefix = "random_" if self.role == "randoms" else ""
        uncut = [f"`{prefix}{name}` = {value!r}" for name, value in cuts.items() if not self.as_given]
        if left_out := self._left_out(other) + uncut:
            message = "%s is not the search's catalogue, so it is read without %s"
            self.team.log.warning(message, other.tracers.name, ", ".join(left_out))
        return Reopened(in_frame(self.result, other), other, is_own=has_its_files, is_exact=False)

    def _confirmed(self, found: dict[str, Any]) -> Reopened:
        wanted, searched = Reading(**found, **self.asked), self.record.readings[self.role]
        as_searched = {part: getattr(searched, part) for part in ("columns", "particle_type", "length_unit")}
        try:
            own = self._matching(wanted, found)
        except InputError:
            if not as_searched.keys() & self.asked.keys():
                raise
            self._matching(replace(wanted, **as_searched), found)
            own = None
        try:
            if own is None or self.as_given:
                catalogue = self._open(wanted, Treatment() if self.as_given else self.record.treatment)
                own = Reopened(in_frame(self.result, catalogue), catalogue, is_exact=False)
        except InputError:  # other particles or haloes of its files, to which its cuts do not apply
            return self.other(replace(wanted, weights=self.asked.get("weights"), rows=None))
        return own

    def _matching(self, reading: Reading, found: dict[str, Any]) -> Reopened:
        """Refuses it unless the positions, and the parts that were `found` again, are the search's."""
        treatment, before = self.record.treatment, self.record.contents[self.role]
        if "velocities" not in found | self.asked:
            treatment = replace(treatment, distortions=Distortions())
        catalogue = self._open(reading, treatment)
        tracers = in_frame(self.result, catalogue)
        tracers.summary  # noqa: B018 - the first pass, which every statistic needs
        now, argument = catalogue.content, _ARGUMENTS[self.role]["positions"]
        for part in ["positions", *(part for part in ("weights", "velocities") if part in found)]:
            if getattr(now, part) != getattr(before, part):
                if self.of_reconstruction and part == "weights":
                    raise InputError(
                        f"the weights in recon_args for {tracers.name} have changed since the search, so the "
                        "reconstruction cannot be repeated: search it again"
                    )
                raise InputError(
                    f"the {part} of {tracers.name} have changed since the search: search it again or, to "
                    f"count it all the same, name it as {argument} with as_given"
                )
        return Reopened(tracers, catalogue, is_exact=now == before)

    def _guessed(self, found: dict[str, Any]) -> Reopened:
        treatment = Treatment() if self.as_given else self.record.treatment
        catalogue = self._open(Reading(**found, **self.asked), treatment)
        if not self.as_given:
            self.team.log.warning(
                "these voids come from a file without a record of its tracers, so nothing checks that %s is "
                "what was searched, read alike%s",
                catalogue.tracers.name,
                "".join(f". The search had {setting}" for setting in self._left_out(catalogue)),
            )
        return Reopened(in_frame(self.result, catalogue), catalogue, is_exact=False)

    def _left_out(self, catalogue: Catalogue) -> list[str]:
        before = replace(self.record.readings[self.role], velocities=None).keywords(self.role)
        now = catalogue.reading.keywords(self.role)
        return [f"{name} = {text}" for name, text in before.items() if name not in now]

    def _open(self, reading: Reading, treatment: Treatment, any_range: bool = False) -> Catalogue:
        how: dict[str, Any] = {"role": self.role, "survey": not self.result.periodic, "any_range": any_range}
        return open_catalogue(self.team, **vars(reading), **how, treatment=treatment)

    def _choices(self, part: Any) -> list[Any]:
        """What to try for a part of the record, in turn."""
        if isinstance(part, InMemory):
            return [] if part.lost else [part.share]
        return self.team.on_root(part.existing) if isinstance(part, Files) else [part]

    def _missing(self, part: str, value: Files | InMemory) -> MissingTracers:
        where = f"are not at {value.places[-1][0]}" if isinstance(value, Files) else "are in no file"
        argument = _ARGUMENTS[self.role][part]
        return MissingTracers(f"the {part} of the search's {self.role} {where}: give them as {argument}")


def in_frame(result: Findings, catalogue: Catalogue) -> Tracers:
    """In the result's Cartesian frame."""
    if catalogue.radial in ("redshift", "cz") and result.distances is None:
        raise InputError(
            f"{catalogue.tracers.name} has redshifts, but these voids were not found from redshifts, "
            "so there is no cosmology to place them with: give Cartesian positions or distances"
        )
    return catalogue.cartesian(result.distances)
