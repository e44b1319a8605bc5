"""Whether the mocks that an earlier run finished are still the ones that are listed."""

import hashlib
import os
import zlib
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from mpi4py import MPI

from .. import log
from ..data.outcome import Outcome, Provenance
from ..errors import InputError
from ..inputs.arguments import IN_FILES
from ..inputs.catalogues.content import Content
from ..inputs.catalogues.rows import shared_map
from ..inputs.files import existing, reading
from ..inputs.record import Reading, TracerRecord
from ..inputs.treatment.reconstruction import WEIGHTS
from ..measure.recounting import PAIR_WEIGHTS
from ..output.record import read_record
from ..parallel.team import Team
from ..pipeline.setup import Setup
from .journal import AFRESH
from .mocks import Mock, Region, name_regions
from .settings import BatchSettings, difference, plain

_SAMPLED_BYTES = 2**16


def stamp_of(region: Region, common: BatchSettings, record: TracerRecord) -> str:
    """It changes whenever a region's file is written, moved or copied. Only then is the region read again."""
    arguments, named = region.finders(common)[0], region.may_be_files(common)
    paths = set(map(os.path.realpath, existing(*named) + record.paths()))
    paths |= {os.path.join(top, name) for path in paths for top, _, names in os.walk(path) for name in names}
    facts = [plain(arguments[name]) for name in IN_FILES]
    if len(named) > sum(fact is not None for fact in facts):  # there are others than the search's
        facts.append(plain(named))
    facts += ["converted as its header says"] * bool(arguments["rsd"])  # which earlier releases did not do
    for status in map(os.stat, filter(os.path.exists, sorted(paths))):
        facts.append((status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def confirmed(
    team: Team, output: str, finished: dict[str, Outcome], mocks: list[Mock], common: BatchSettings
) -> dict[str, Outcome]:
    """The finished mocks under their present names, or a refusal. The ranks share the work. Collective."""
    comparison, names = _Comparison(output, common), {mock.name for mock in mocks}
    unlisted: dict[Content | None, list[Outcome]] = defaultdict(list)  # by their first region's data
    for outcome in finished.values():
        if outcome.name not in names and outcome.is_recorded:
            unlisted[read_record(outcome.regions[0].tracer_record, output).contents["data"]].append(outcome)

    def matches(mock: Mock) -> list[tuple[str, Outcome]]:
        """The finished mocks that this one could be: their old names, and what they would become."""
        if mock.name in finished:
            return [(mock.name, comparison.as_listed(finished[mock.name], mock))]
        found = []
        for outcome in unlisted.get(comparison.first_data(mock), []) if unlisted else []:
            with suppress(InputError):  # else it is a copy, or is named from another folder
                found.append((outcome.name, comparison.as_listed(outcome, mock)))
        return found

    kept: dict[str, Outcome] = {}
    for choices in shared_map(team, matches, mocks):
        kept.update([(old_name, outcome) for old_name, outcome in choices if old_name not in kept][:1])
    if unmatched := [outcome for name, outcome in finished.items() if name not in kept]:
        # A run that was killed may have finished a copy of a mock again, under its new name.
        held = set(map(comparison.identity, kept.values()))
        if lost := [outcome.name for outcome in unmatched if comparison.identity(outcome) not in held]:
            raise InputError(f"{output} has the mock {lost[0]}, which would be lost: list it again, {AFRESH}")
    if older := sum(not outcome.is_recorded for outcome in kept.values()):
        team.log.warning("%d mock(s) of an older release are known only by their files' first 64 KiB", older)
    return {outcome.name: outcome for outcome in kept.values()}


class _Use(NamedTuple):
    """One way in which a region's catalogue was read: for the search, the reconstruction or the pairs."""

    role: str
    purpose: str  # in a message
    setup: Setup  # which reads it so now
    record: TracerRecord  # of how it was read then

    @property
    def asked(self) -> Reading:
        return self.setup.inputs.reading(self.role)


def _weighed(setup: Setup, role: str, weights: object) -> Setup:
    name = "data_weights" if role == "data" else "random_weights"
    changed: dict = {} if weights is None else {name: weights}
    return replace(setup, inputs=replace(setup.inputs, **changed))


class _Comparison:
    """Local."""

    def __init__(self, output: str, common: BatchSettings) -> None:
        self._output, self._common, self._alone = output, common, Team(MPI.COMM_SELF)
        self._alone.log = log.silent
        self._contents: dict[str, Content] = {}  # many mocks share their randoms

    def first_data(self, mock: Mock) -> Content | None:
        return self._content(Setup.of(mock.regions[0].finders(self._common)[0]), "data")

    def identity(self, outcome: Outcome) -> str:
        """Without its name, if it has records."""
        if not outcome.is_recorded:
            return outcome.name
        return repr(
            [
                (read_record(one.tracer_record, self._output).contents, one.own_settings)
                for one in outcome.regions
            ]
        )

    def as_listed(self, outcome: Outcome, mock: Mock) -> Outcome:
        """A refusal if it is not that mock. Regions may have new names, if those keep them in order."""
        then, now = [one.region for one in outcome.regions], [region.name for region in mock.regions]
        renamed = f"different regions ({name_regions(then)} there, {name_regions(now)} now)"
        if list(map(bool, then)) != list(map(bool, now)):
            raise self._refusal(outcome.name, renamed)
        try:
            regions = [
                self._as_listed(outcome.name, *both)
                for both in zip(outcome.regions, mock.regions, strict=True)
            ]
        except InputError:
            if then == now:
                raise
            raise self._refusal(outcome.name, renamed) from None
        return replace(outcome, name=mock.name, regions=regions)

    def _as_listed(self, mock: str, saved: Provenance, region: Region) -> Provenance:
        then, now = saved.origin, region.origin()
        name = f"{mock}, region {saved.region}," if saved.region else mock
        if not saved.tracer_record:
            if change := difference(then, now | {"content": _sampled(region) or then["content"]}):
                raise self._refusal(name, change)
            return saved
        if change := difference(then, now | {key: then[key] for key in ("file", "stamp")}, by_content=True):
            raise self._refusal(name, change)
        record = read_record(saved.tracer_record, self._output)
        now["stamp"] = stamp_of(region, self._common, record)
        for use in self._uses(region, record, saved.counted_record) if now["stamp"] != then["stamp"] else ():
            is_listed = os.path.realpath(region.file) == os.path.realpath(then["file"])
            if change := self._other_content(use, is_listed):
                raise self._refusal(name, change)
            if change := self._other_conversion(use):
                raise InputError(f"{self._output} has the mock {name} with {change}: move it, {AFRESH}")
        return replace(saved, origin=now, region=region.name)

    def _uses(self, region: Region, record: TracerRecord, counted_record: str) -> list[_Use]:
        settings, arguments = self._common.with_own(region.own), region.finders(self._common)[0]
        setup = Setup.of(arguments)
        uses = [_Use(role, role, setup, record) for role in record.contents]
        if step := record.reconstruction:
            own = replace(record, readings=step.readings, contents=step.contents)
            for role in step.contents:
                weighed = _weighed(setup, role, settings.recon_args[WEIGHTS[role]])
                uses.append(_Use(role, f"{role} with the weights for reconstruction", weighed, own))
        counted = read_record(counted_record, self._output) if counted_record else record
        if settings.moved:  # in the box that was searched, which may have been fitted to the tracers
            moved = Setup.of(arguments | settings.moved)
            setup = replace(
                moved, treatment=replace(counted.treatment, distortions=moved.treatment.distortions)
            )
        for role in record.contents:
            weights = settings.correlations.get("", {}).get(PAIR_WEIGHTS[role])
            if weights is not None or settings.moved:
                # Weights that equal the search's leave no record of their own.
                before = counted if role in counted.contents else record
                purpose = f"{role} with the {'velocities and ' * bool(settings.moved)}weights for pairs"
                uses.append(_Use(role, purpose, _weighed(setup, role, weights), before))
        return uses

    def _other_content(self, use: _Use, is_listed: bool) -> str | None:
        asked, before = use.asked, use.record.readings[use.role]
        # A finished mock may be deleted, but then nothing could vouch for other files beside it.
        is_the_same = is_listed if use.role == "data" else not before.positions.existing()
        is_deleted = is_the_same and not existing(asked.positions)
        beside = set(map(os.path.realpath, existing(asked.weights, asked.velocities)))
        if is_deleted and beside <= set(map(os.path.realpath, before.paths())):
            return None
        if (found := self._content(use.setup, use.role)) == use.record.contents[use.role]:
            return None
        return (
            f"different content in its {use.purpose}" if found else f"{use.purpose} that cannot be read now"
        )

    def _content(self, setup: Setup, role: str) -> Content | None:
        """None if it cannot be read."""
        with suppress(InputError):
            if (key := repr((role, setup.inputs.reading(role), setup.treatment))) not in self._contents:
                self._contents[key] = setup.open(self._alone, role).content
            return self._contents[key]
        return None

    def _other_conversion(self, use: _Use) -> str | None:
        """If its velocities would now become other shifts, by a new header or a new release.

        Radiation and neutrinos alone make less than the margin, which is not worth losing a batch for.
        """
        if then := use.record.treatment.distortions.rsd_factor:
            with suppress(InputError):  # it may be deleted
                opened = use.setup.open(self._alone, "data")
                if abs((now := opened.treatment.distortions.rsd_factor or then) / then - 1) > 1e-3:
                    return f"shifts of {then:.6g} Mpc/h for each km/s, which would now be {now:.6g}"
        return None

    def _refusal(self, mock: str, change: str) -> InputError:
        return InputError(f"{self._output} has the mock {mock} with {change}: put that back, {AFRESH}")


def _sampled(region: Region) -> str:
    """The fingerprint of format version 1."""
    parts = []
    for path in filter(os.path.isfile, existing(region.file)):
        with reading(path), open(path, "rb") as file:
            parts.append(f"{os.fstat(file.fileno()).st_size}:{zlib.crc32(file.read(_SAMPLED_BYTES)):08x}")
    return " ".join(parts)
