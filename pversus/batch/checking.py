"""Refusing, before any search, the settings that would fail a mock whatever its files hold."""

import logging
import os
from dataclasses import replace
from typing import Any

from mpi4py import MPI

from .. import log
from ..errors import InputError
from ..inputs.catalogues.columns import parse_columns
from ..inputs.files import as_paths, existing
from ..inputs.formats.pieces import parse_particle_types
from ..inputs.units import parse_length_unit
from ..measure.correlation_settings import CorrelationSettings
from ..measure.definition import alike_cells
from ..parallel.node import check_threads
from ..parallel.team import Team
from ..pipeline.setup import Setup
from ..voids.settings import SearchSettings
from .mocks import Mock, Region
from .settings import BatchSettings

_MOST_LISTED = 5


def require_usable(mocks: list[Mock], common: BatchSettings) -> None:
    """One error names the rows of the table that are wrong. Local."""
    rows = [region for mock in mocks for region in mock.regions]
    common.check_pairing([row.own for row in rows])
    alone = Team(MPI.COMM_SELF)
    alone.log = log.silent  # each mock gives its warnings in its turn

    def problem_of(row: Region) -> str:
        try:
            _check(alone, row, common)
        except InputError as error:
            return str(error)
        return ""

    distinct = {repr(row.own): row for row in rows}
    problems = {own: problem_of(row) for own, row in distinct.items()}
    wrong = [(row.place, problem) for row in rows if (problem := problems[repr(row.own)])]
    if len(wrong) == len(rows) and (shared := problem_of(Region(rows[0].file))) in dict(wrong).values():
        raise InputError(shared)  # the command's own settings are at fault
    wrong = wrong or [conflict for mock in mocks if mock.regions[1:] for conflict in _conflicts(mock, common)]
    lines = [f"{place}: {problem}" for place, problem in wrong[:_MOST_LISTED]]
    if more := len(wrong) - len(lines):
        lines.append(f"and {more} more row(s)")
    if lines:
        raise InputError("\n".join(lines))


def warn_of_absent_files(mocks: list[Mock], logger: logging.Logger) -> None:
    """Of a table's rows. It is no refusal, since a batch may be run while its mocks are still being made."""
    absent = []
    for mock in mocks:
        absent += [
            f"{row.place}: there is no file {file}"
            for row in mock.regions
            for file in [row.file, *(as_paths(row.own.get("random_positions")) or [])]
            if row.place and not existing(file)
        ][:1]
    if absent:
        logger.warning("%s. %d mock(s) will fail for want of their files", absent[0], len(absent))


def _check(alone: Team, row: Region, common: BatchSettings) -> None:
    settings, arguments = common.with_own(row.own), row.finders(common)[0]
    setup = Setup.of(arguments)
    setup.check(alone, has_mesh=False)
    SearchSettings.of(settings.search).check_method(setup.options.method)
    check_threads(setup.options.threads)
    parse_columns(setup.inputs.data_cols)
    parse_length_unit(setup.inputs.length_unit)
    parse_particle_types(setup.inputs.particle_type)
    if setup.inputs.random_positions is not None:
        parse_columns(setup.inputs.random_cols)
        if settings.moved:
            raise InputError("pair_rsd moves the tracers of a box: a survey's are already in redshift space")
    elif settings.correlations.get("", {}).get("random_pair_weights") is not None:
        raise InputError("random_pair_weights is given without random_positions")
    elif shells := list(settings.options.shells):
        raise InputError(f"{shells[0]} is for the shells of a survey, and a box has none")
    if settings.moved:
        if setup.treatment.distortions.rsd:
            raise InputError(
                "give either `rsd`, to search in redshift space, or pair_rsd, to search in real space"
            )
        Setup.of(arguments | settings.moved)


def _conflicts(mock: Mock, common: BatchSettings) -> list[tuple[str, str]]:
    """The rows that cannot be one sample with an earlier one, as far as their settings show."""
    setups = [Setup.of(row.finders(common)[0]) for row in mock.regions]
    samples = list(map(_of_a_sample, setups, (common.with_own(row.own) for row in mock.regions)))
    conflicts, seen = [], dict[str, Region]()
    for row, setup, sample in zip(mock.regions, setups, samples, strict=True):
        twin = seen.setdefault(_tracers_of(row, setup), row)
        if twin is not row:
            problem = f"the regions {twin.name} and {row.name} of {mock.name} are the same tracers"
            conflicts.append((row.place, problem))
        elif different := [name for name in sample if not _agree(name, samples[0], sample)]:
            first, name = mock.regions[0], different[0]
            problem = (
                f"the regions {first.name} and {row.name} of {mock.name} cannot be one sample, as they "
                f"differ in `{name}`: {samples[0][name]} and {sample[name]}"
            )
            conflicts.append((row.place, problem))
    return conflicts


def _of_a_sample(setup: Setup, settings: BatchSettings) -> dict[str, Any]:
    """What the regions of one sample have in common."""
    options, is_survey = setup.options, setup.inputs.random_positions is not None
    shared: dict[str, Any] = {"geometry": "a survey" if is_survey else "a box"}
    shared |= {"rsd": setup.treatment.distortions.rsd}
    shared |= vars(SearchSettings.of(settings.search))
    shared |= {"reconstruct": options.reconstruction and options.reconstruction.field}
    shared |= {"cosmology": options.cosmology_name} if is_survey else {}
    shared |= {"cellsize": options.cellsize.tolist()} if options.nmesh is None else {}
    for keywords in settings.correlations.values():
        shared |= vars(CorrelationSettings.of(keywords)) | {"centres": keywords["centres"]}
    return shared


def _agree(name: str, one: dict[str, Any], other: dict[str, Any]) -> bool:
    if name not in one:
        return True
    return alike_cells(one[name], other[name]) if name == "cellsize" else repr(one[name]) == repr(other[name])


def _tracers_of(row: Region, setup: Setup) -> str:
    reading = replace(setup.inputs.reading("data"), positions=os.path.realpath(row.file))
    return repr((reading, setup.treatment.cuts.for_role("data"), setup.treatment.distortions))
