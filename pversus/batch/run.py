"""Groups of ranks that take mocks as they fall free."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI

from .. import checked
from ..data.outcome import Outcome
from ..errors import InputError
from ..finder import SphericalVoids
from ..output.batch import as_datasets, write_batch
from ..output.writing import PathLike
from ..parallel.launcher import check_launcher
from ..parallel.team import Team
from .covariance import covariances
from .journal import Journal
from .mocks import Mock, catalogue_paths, list_mocks
from .reporting import Reporter, describe_failures
from .settings import Settings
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
        data: The mocks, a file each: paths or globs. With a table it may be None, for all of its rows.
        output: The HDF5 file, on a file system that all nodes share. victor opens it.
        table: A text file with a row for each mock: its `file`, and any settings of its own.
        ranks_per_mock: The ranks in each group.
        catalogues: A folder in which to keep each mock's result file.
        overwrite: Start afresh, and replace the output and the catalogues.
        comm: The ranks to use, by default COMM_WORLD.
        settings: Keywords of `SphericalVoids`, `run_voidfinding` and `correlation`, such as `boxsize`,
            `radii` and `s_edges`. Without `s_edges` there are no multipoles.

    Returns:
        The file's datasets by name, on every rank. Where `ok` is False, `error` says why the mock failed.
    """
    team = Team(comm)
    with team.guard():
        if comm is None:
            check_launcher(team)
        with team.agreed():
            common = Settings(settings)
            if checked.whole("ranks_per_mock", ranks_per_mock, 1) > team.size:
                raise InputError(
                    f"ranks_per_mock is {ranks_per_mock}, but there are {team.size} rank(s) in all"
                )
        team.require_same(
            settings=common.identity(), ranks_per_mock=ranks_per_mock, output=output, table=table
        )
        mocks = team.on_root(lambda: list_mocks(data, checked.path("table", table) if table else None))
        finished: dict[str, Outcome] = {}  # on rank 0

        def prepare() -> tuple[Journal, list[Mock]]:
            common.require_usable(mock.own for mock in mocks)
            kept = catalogue_paths(mocks, checked.path("catalogues", catalogues)) if catalogues else {}
            journal = Journal(checked.path("output", output), common.identity(), kept)
            earlier, waiting = journal.start(mocks, overwrite)
            finished.update(earlier)
            return journal, waiting

        journal, waiting = team.on_root(prepare)
        groups, done = team.size // ranks_per_mock, len(mocks) - len(waiting)
        team.log.info("%d mocks, of which %d are finished; %d group(s) of ranks", len(mocks), done, groups)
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
    common: Settings,
    journal: Journal,
    reporter: Reporter,
) -> Iterator[Outcome]:
    """One group's mocks. Its first rank yields their outcomes."""
    group, tickets = Team(comm), Tickets(journal.tickets)
    while (ticket := group.on_root(tickets.take)) < len(waiting):
        mock = waiting[ticket]
        outcome = Outcome(mock.name, group.on_root(mock.origin))
        try:
            outcome.measured = _measure(
                comm, mock, common.with_own(mock.own), journal.catalogues.get(mock.name)
            )
        except Exception as error:  # a finder raises on all its ranks, or else ends the job
            outcome.error = str(error) if isinstance(error, InputError) else repr(error)
        outcome.warnings = reporter.take_warnings()
        with group.agreed():
            if group.is_root and not outcome.error:
                journal.add(outcome)
        if group.is_root:
            reporter.report(ticket, groups, outcome)
            yield outcome


def _measure(comm: MPI.Intracomm, mock: Mock, settings: Settings, catalogue: str | None) -> dict[str, Any]:
    finder = SphericalVoids(mock.file, comm=comm, **settings.finder)
    finder.run_voidfinding(**settings.search)
    found, _ = finder._last_search()
    measured = {
        "counts": found.counts,
        "dn_dlnr": found.size_function[1],
        "volume": np.array(float(found.volume)),
    }
    if settings.correlation:
        measured |= zip(settings.poles, finder.correlation(**settings.correlation).multipoles, strict=True)
    if catalogue:
        finder.save(catalogue, overwrite=True)
    return measured


def _conclude(
    team: Team, outcomes: list[Outcome], common: Settings, journal: Journal
) -> dict[str, np.ndarray]:
    errors = [outcome.error for outcome in outcomes]
    failures = describe_failures(outcomes)
    if all(errors):
        journal.close()
        raise InputError(failures)
    datasets = {**common.axes, **as_datasets(outcomes)}
    datasets |= covariances(datasets, common.poles, team.log)
    write_batch(journal.output, datasets, journal.identity)
    journal.close()
    if warned := sum(bool(outcome.warnings) for outcome in outcomes):
        team.log.warning("%d of the mocks had warnings, which the dataset `warnings` holds", warned)
    team.log.info("Saved %s", journal.output)
    if any(errors):
        team.log.warning("%s\nTheir rows are NaN. The same command tries them again", failures)
    return datasets
