"""Groups of ranks that take mocks as they fall free."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI

from .. import checked
from ..data.outcome import Outcome, Provenance
from ..errors import InputError
from ..inputs.files import existing
from ..output.batch import as_datasets, write_batch
from ..output.result import save_result
from ..output.writing import PathLike, check_writable
from ..parallel.team import Team, launched_team
from .checking import require_usable, warn_of_absent_files
from .covariance import covariances
from .journal import Journal
from .measuring import Measurer, describe_error
from .mocks import Mock, catalogue_paths, list_mocks
from .reporting import Reporter, describe_failures
from .resuming import confirmed
from .settings import BatchSettings
from .tickets import Tickets


def run_batch(
    data: PathLike | Sequence[PathLike] | None,
    output: PathLike,
    *,
    table: PathLike | None = None,
    ranks_per_mock: int = 1,
    catalogues: PathLike | None = None,
    overwrite: bool = False,
    comm: MPI.Intracomm | None = None,
    **settings: Any,
) -> dict[str, np.ndarray]:
    """Search many mocks, and write their counts, multipoles and covariance to one file. Collective.

    A bad mock is reported and does not stop the others. Called again, after a kill too, it does only the
    mocks that are not finished, and refuses if the settings have changed.

    Args:
        data: The mocks, a catalogue each: paths or globs. With a table it may be None, for all of its rows.
        output: The HDF5 file, on a file system that all nodes share.
        table: A text file with a row for each mock: its `file`, and any settings of its own. Rows with
            one `name` and different `region`s are searched apart, and measured as one mock. A wrong
            setting in any row is refused before the first search.
        ranks_per_mock: The ranks in each group.
        catalogues: A folder in which to keep each result file: one for each mock, region and β.
        overwrite: Start afresh, and replace the output and the catalogues.
        comm: The ranks to use, by default COMM_WORLD.
        settings: Keywords of `SphericalVoids`, `run_voidfinding` and `correlation`, such as `boxsize`,
            `radii` and `s_edges`. Without `s_edges` there are no multipoles. `pair_with` is "observed" by
            default. A batch has these of its own. `beta` is a grid of increasing values, at each of which
            the mocks are reconstructed with f = β × bias, and measured against both kinds of tracer.
            `pair_rsd` pairs boxes that are searched in real space with their tracers in redshift space.
            `redshift_edges` or `distance_edges` are the shells of a survey's counts, by default one.

    Returns:
        The file's datasets by name, on every rank. Where `ok` is False, `error` says why the mock failed.
    """
    team = launched_team(comm)
    with team.guard():
        with team.agreed():
            common = BatchSettings(settings)
            if checked.whole("ranks_per_mock", ranks_per_mock, 1) > team.size:
                raise InputError(
                    f"ranks_per_mock is {ranks_per_mock}, but there are {team.size} rank(s) in all"
                )
        team.require_same(
            settings=common.identity(), ranks_per_mock=ranks_per_mock, output=output, table=table
        )
        mocks = team.on_root(
            lambda: list_mocks(data, checked.path("table", table) if table else None, common, team.log)
        )

        def prepare() -> tuple[Journal, dict[str, Outcome]]:
            require_usable(mocks, common)
            folder = checked.path("catalogues", catalogues) if catalogues else None
            kept = catalogue_paths(mocks, folder, common.options.beta) if folder else {}
            journal = Journal(checked.path("output", output), common.identity(), kept)
            named = (value for mock in mocks for row in mock.regions for value in row.may_be_files(common))
            return journal, journal.finished(existing(table, *named), overwrite)

        def start() -> tuple[Journal, list[Mock]]:
            journal.start(finished, overwrite)
            lost = {name for name, paths in journal.catalogues.items() if not all(map(os.path.exists, paths))}
            waiting = [mock for mock in mocks if mock.name not in finished or mock.name in lost]
            warn_of_absent_files(waiting, team.log)
            return journal, waiting

        journal, finished = team.on_root(prepare)
        finished = confirmed(team, journal.output, finished, mocks, common)
        journal, waiting = team.on_root(start)
        groups, done = team.size // ranks_per_mock, len(mocks) - len(waiting)
        team.log.info("%d mock(s), of which %d are finished; %d group(s) of ranks", len(mocks), done, groups)
        reporter = Reporter(team.is_root, done, len(mocks))
        with _group(team, groups) as group, reporter.speaking():
            mine = list(_work(group, groups, waiting, common, journal, reporter))
        for outcome in (outcome for outcomes in team.allgather(mine) for outcome in outcomes):
            if not outcome.error or outcome.name not in finished:
                finished[outcome.name] = outcome
        return team.on_root(lambda: _conclude(team, [finished[mock.name] for mock in mocks], common, journal))


@contextmanager
def _group(team: Team, groups: int) -> Iterator[MPI.Intracomm]:
    """Neighbouring ranks, which tend to share a node. What stops a group is raised on all, at the end."""
    comm = MPI.Intracomm(team.comm.Split(team.rank * groups // team.size, team.rank))
    failure = None
    try:
        with Team(comm).guard():
            yield comm
    except Exception as error:
        failure = error
    comm.Free()
    with team.agreed():
        if failure:  # a new one, since the group has marked its own as known to every rank
            raise type(failure)(*failure.args) from failure


def _work(
    comm: MPI.Intracomm,
    groups: int,
    waiting: list[Mock],
    common: BatchSettings,
    journal: Journal,
    reporter: Reporter,
) -> Iterator[Outcome]:
    """One group's mocks. Its first rank yields their outcomes."""
    group, tickets = Team(comm), Tickets(journal.tickets)
    measurer = Measurer(group, common, len(waiting[0].regions) if waiting else 1, reporter, journal.output)
    while (ticket := group.on_root(tickets.take)) < len(waiting):
        mock, paths = waiting[ticket], journal.catalogues.get(waiting[ticket].name, [])
        outcome = Outcome(mock.name, [Provenance(region.origin(), region.name) for region in mock.regions])
        with _failing_alone(outcome):
            outcome, catalogues = measurer.measure(mock, keeps_catalogues=bool(paths))
        outcome.warnings = reporter.take_warnings()
        if not outcome.error:
            group.on_root(partial(journal.add, outcome))
            with _failing_alone(outcome), group.guard():
                for path in paths:
                    result = catalogues.pop(0)
                    group.on_root(partial(check_writable, path, False, result._inputs))
                    save_result(group, path, result, None)
        if group.is_root:
            reporter.report(ticket, groups, outcome)
            yield outcome


@contextmanager
def _failing_alone(outcome: Outcome) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a finder raises on all its ranks, or else ends the job
        outcome.error, outcome.measured = describe_error(error), {}


def _conclude(
    team: Team, outcomes: list[Outcome], common: BatchSettings, journal: Journal
) -> dict[str, np.ndarray]:
    errors = [outcome.error for outcome in outcomes]
    failures = describe_failures(outcomes)
    if all(errors):
        journal.close()
        raise InputError(failures)
    datasets = {**common.axes, **as_datasets(outcomes)}
    if "shell_counts" in datasets:
        shells = common.options.shells or {"distance_edges": (0, np.inf)}
        datasets |= {name: np.array(edges) for name, edges in shells.items()}
        is_blank = np.isnan(datasets["shell_volume"]).reshape(len(outcomes), -1).all(axis=1)
        if blank := np.count_nonzero(is_blank & datasets["ok"]):
            team.log.warning(
                "%d mock(s) are boxes, or were finished by an older release, so their shell_counts are -1 "
                "and their shell_volume is NaN",
                blank,
            )
    datasets |= covariances(datasets, common.poles, team.log)
    write_batch(journal.output, datasets, journal.identity)
    journal.close()
    if warned := sum(bool(outcome.warnings) for outcome in outcomes):
        team.log.warning("%d of the mocks had warnings, which the dataset `warnings` holds", warned)
    team.log.info("Saved %s", journal.output)
    if any(errors):
        team.log.warning("%s\nTheir rows are NaN. The same command tries them again", failures)
    return datasets
