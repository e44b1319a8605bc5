"""Whether the mocks that an earlier run finished are still the ones that are listed."""

import hashlib
import os
import zlib
from contextlib import suppress
from dataclasses import replace
from typing import Any

from mpi4py import MPI

from .. import log
from ..data.outcome import Outcome
from ..errors import InputError
from ..inputs.arguments import IN_FILES, TracerInputs
from ..inputs.catalogues.content import Content
from ..inputs.catalogues.rows import shared_map
from ..inputs.files import expand, reading
from ..inputs.record import TracerRecord
from ..output.record import read_record
from ..parallel.team import Team
from ..pipeline.setup import Setup
from .journal import AFRESH
from .mocks import Mock
from .settings import BatchSettings, difference, plain

_SAMPLED_BYTES = 2**16


def origin_of(mock: Mock, arguments: dict[str, Any], record: TracerRecord | None = None) -> dict[str, Any]:
    """Its `stamp` changes whenever a file is written, moved or copied, and only then is it read again."""
    paths = {*map(os.path.realpath, TracerInputs.of(arguments).files() + (record.paths() if record else []))}
    paths |= {os.path.join(top, name) for path in paths for top, _, names in os.walk(path) for name in names}
    facts = [plain(arguments[name]) for name in IN_FILES]
    for status in map(os.stat, filter(os.path.exists, sorted(paths))):
        facts.append((status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return {
        "file": mock.file,
        **plain(mock.own),
        "stamp": hashlib.sha256(repr(facts).encode()).hexdigest()[:16],
    }


def confirmed(
    team: Team, output: str, finished: dict[str, Outcome], mocks: list[Mock], common: BatchSettings
) -> dict[str, Outcome]:
    """The finished mocks under their present names, or a refusal. The ranks share the work. Collective."""
    names = {mock.name for mock in mocks}
    unlisted: dict[Content | None, list[Outcome]] = {}
    for outcome in (
        outcome for name, outcome in finished.items() if name not in names and outcome.tracer_record
    ):
        unlisted.setdefault(read_record(outcome.tracer_record, output).contents["data"], []).append(outcome)
    contents: dict[str, Content | None] = {}
    alone = Team(MPI.COMM_SELF)
    alone.log = log.silent

    def content(setup: Setup, role: str) -> Content | None:
        """None if its files are gone, as a finished mock's may be. Many mocks share their randoms."""
        asked, treatment = setup.inputs.reading(role), setup.treatment
        key = repr((role, asked, treatment if role == "data" else treatment.cuts.for_role(role)))
        if key not in contents:
            contents[key] = setup.open(alone, role).content if TracerInputs(asked.positions).files() else None
        return contents[key]

    def as_now(outcome: Outcome, mock: Mock) -> Outcome:
        """Raises if this is not that mock."""
        arguments, then = mock.arguments(common), dict(outcome.origin)
        record = read_record(outcome.tracer_record, output) if outcome.tracer_record else None
        is_renamed = mock.name != outcome.name
        now = {"file": mock.file, **plain(mock.own)}
        if record is None:
            changed = difference(then, now | {"content": _older_fingerprint(mock) or then["content"]}, False)
        else:
            changed = difference(then, now | {name: then[name] for name in ("file", "stamp")}, True)
        if (
            record
            and not changed
            and (is_renamed or then["stamp"] != origin_of(mock, arguments, record)["stamp"])
        ):
            for role, before in record.contents.items():
                if (found := content(Setup.of(arguments), role)) != before and (found or is_renamed):
                    changed = changed or f"different content in its {role}"
        if changed:
            raise InputError(f"{output} has the mock {outcome.name} with {changed}: put that back, {AFRESH}")
        return (
            replace(outcome, name=mock.name, origin=origin_of(mock, arguments, record)) if record else outcome
        )

    def candidates(mock: Mock) -> list[tuple[str, Outcome]]:
        if mock.name in finished:
            return [(mock.name, as_now(finished[mock.name], mock))]
        found, data = [], None
        with suppress(InputError):  # it may be a copy, or be named from another folder
            data = content(Setup.of(mock.arguments(common)), "data") if unlisted else None
        for outcome in unlisted.get(data, []):
            with suppress(InputError):
                found.append((outcome.name, as_now(outcome, mock)))
        return found

    kept: dict[str, Outcome] = {}
    for options in shared_map(team, candidates, mocks) if finished else []:
        kept |= [(old, outcome) for old, outcome in options if old not in kept][:1]
    for name in (name for name in finished if name not in kept):
        raise InputError(f"{output} has the mock {name}, which would be lost: list it again, {AFRESH}")
    if older := sum(not outcome.tracer_record for outcome in kept.values()):
        team.log.warning("%d mock(s) of an older release are known only by their files' first 64 KiB", older)
    return {outcome.name: outcome for outcome in kept.values()}


def _older_fingerprint(mock: Mock) -> str | None:
    """As format version 1 has it."""
    parts = []
    with suppress(InputError):
        for path in expand([mock.file]):
            with reading(path), open(path, "rb") as file:
                parts.append(f"{os.fstat(file.fileno()).st_size}:{zlib.crc32(file.read(_SAMPLED_BYTES)):08x}")
    return " ".join(parts) or None
