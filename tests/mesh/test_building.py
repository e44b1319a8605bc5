"""The mesh is the same however it is built: lists or sums, in any sweeps and strips, on any threads."""

from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest
from launch import on_ranks
from mpi4py import MPI

from pversus import SphericalVoids
from pversus.data.grid import Grid
from pversus.data.tracers import Chunk, Tracers
from pversus.errors import InputError, RankFailure
from pversus.mesh.assignment import Assignment, contrast_planes
from pversus.mesh.sparse import Flags, Sparse
from pversus.mesh.strips import Strips
from pversus.parallel.team import Team
from pversus.parallel.threads import Threads, part_of


@contextmanager
def cramped(strip_cells=100):
    """Small meshes are then cut as large ones are."""
    with (
        mock.patch("pversus.mesh.strips.STRIP_CELLS", strip_cells),
        mock.patch("pversus.mesh.assignment.SPARE_BYTES", 1),
    ):
        yield


def grid_of(*nmesh):
    return Grid(np.array(nmesh), np.array(nmesh) * 2.0, np.array(nmesh) * 1.0)


def tracers_of(team, positions, weights=None):
    share = part_of(range(len(positions)), team.rank, team.size)

    def read(part, parts):
        rows = part_of(share, part, parts)
        for start in rows[::5000]:
            span = slice(start, min(start + 5000, rows.stop))
            yield Chunk(positions[span], None if weights is None else weights[span])

    return Tracers.in_parts(team, read, "test", weights is not None)


def assign_every_way():
    """The kinds of deposit and the numbers of sweeps that were met."""
    team, rng, met = Team(), np.random.default_rng(1), set()
    team.use_threads(3 - team.rank)
    for grid in grid_of(13, 23, 11), grid_of(2, 9, 30):  # uneven slabs and strips; an empty slab
        # The pile overflows 16 bits twice, and the lists of its rank.
        positions = np.concatenate([rng.uniform(-30, 90, (20_000, 3)), np.full((140_000, 3), 1.5)])
        for weights in None, rng.integers(-1, 4, len(positions)) / 3:
            tracers, size = tracers_of(team, positions, weights), grid.nmesh.prod()
            tracers.summary  # noqa: B018 - it is collective
            whole, cells = tracers.whole_weights(Chunk(positions, weights)), grid.cells(positions)
            mass = np.zeros(size, np.int64)
            np.add.at(mass, cells, whole)
            counts = np.bincount(cells[whole != 0], minlength=size)
            even = len(positions) * (4 if weights is None else 12) / size
            for room, summed_room in (4 * even, 0), (1.5 * even, 10), (0, 0.7):
                with cramped():
                    strips = Strips(team, grid)
                    assigned = Assignment(strips, tracers, room, summed_room, counted=True)
                assert assigned.total == whole.sum()
                sweeps = []
                for planes in assigned.sweeps():
                    sweeps.append(planes)
                    for strip in strips.of(planes):
                        for name, expected in ("mass", mass), ("counts", counts):
                            expected = expected.reshape(grid.shape)[strips.slab][strip.at].ravel()
                            np.testing.assert_array_equal(getattr(assigned.deposit, name)(strip), expected)
                assert [x for planes in sweeps for x in planes] == list(strips.planes)
                met.add((type(assigned.deposit).__name__, room > 0, len(sweeps) > 1))
    return met


def fail_between_sweeps():
    team, grid = Team(), grid_of(12, 8, 8)
    tracers = tracers_of(team, np.random.default_rng(1).uniform(0, 16, (1000, 3)))
    with cramped():
        assigned = Assignment(Strips(team, grid), tracers, 0, 0.5)
    with pytest.raises(OSError if team.rank == 1 else RankFailure, match="disk full"), team.agreed():
        for _ in contrast_planes(assigned, np.dtype("f4")):
            if team.rank == 1:
                raise OSError("disk full")
    return team.sum(1)


def spectra(threads):
    """Checksums, with the shares of a survey's voids that are inside its mask."""
    rng, recon = np.random.default_rng(2), {"f": 0.5, "bias": 1.5, "smoothing_radius": 6}
    box, weights = rng.uniform(0, 100, (40_000, 3)), rng.uniform(0, 2, 40_000)
    ball = box[((box - 50) ** 2).sum(axis=1) < 50**2] + [200, 0, 0]
    periodic = {"data_positions": box, "boxsize": 100, "nmesh": (22, 25, 18)}
    survey = {"data_positions": ball[:1500], "random_positions": ball[1500:], "cellsize": 6, "max_radius": 12}
    survey |= {"data_weights": weights[:1500], "random_weights": weights[1500 : len(ball)]}
    found = []
    for options in (
        periodic,
        {**periodic, "data_weights": weights},
        {**periodic, "reconstruct": "disp", "recon_args": {**recon, "los": "z"}},
        survey,
        {**survey, "reconstruct": "disp+rsd", "recon_args": recon},
    ):
        finder = SphericalVoids(**options, threads=threads, comm=MPI.COMM_WORLD)
        found.append(finder._field.transform.checksum(finder._field.spectrum))
    finder.run_voidfinding([9, 12], void_delta=-0.5)
    return found, finder._result.columns["mask_fraction"]


def build_every_way():
    with cramped(350):
        found = spectra(3 - MPI.COMM_WORLD.rank)
    return assign_every_way(), fail_between_sweeps(), found


def test_uneven_ranks_and_threads_build_the_same_mesh():
    (met, survivors, found), *_ = on_ranks(3, build_every_way)
    assert met == {
        ("Listed", True, False),
        ("Summed", True, False),
        ("Summed", False, True),
        ("Summed", False, False),
    }
    assert survivors == 3
    checksums, fractions = spectra(1)
    assert 0 < fractions.min() < fractions.max() == 1
    with cramped(350):
        threaded = spectra(3)
    for other in found, threaded:
        assert other[0] == checksums
        np.testing.assert_array_equal(other[1], fractions)


def test_threads_of_one_rank_assign_every_way():
    assert {("Listed", True, False), ("Summed", False, True)} <= assign_every_way()


@pytest.mark.parametrize("threads", [1, 4])
def test_threads_report_the_first_bad_row(threads):
    positions = np.random.default_rng(1).uniform(0, 100, (4000, 3))
    positions[[1999, 2000, 3000]] = np.nan
    with pytest.raises(InputError, match="row 1999 "):
        SphericalVoids(positions, boxsize=100, threads=threads)


def test_threads_share_a_stream_that_has_no_parts():
    team = Team()
    team.use_threads(3)
    tracers = Tracers(team, lambda: (Chunk(np.full((1, 3), float(i))) for i in range(200)), "test", False)
    assert sorted(tracers.each(lambda _, chunk: chunk.positions[0, 0])) == list(range(200))
    rounds = tracers.moved(np.negative).rounds(lambda chunk: chunk.positions[:, 0].tolist())
    assert sorted(-x for parts in rounds for part in parts for x in part) == list(range(200))


def test_the_first_failing_task_is_reported():
    assert Threads(3).map(abs, range(-50, 0)) == list(range(50, 0, -1))
    with pytest.raises(KeyError, match="20"):
        Threads(3).map(dict.fromkeys(range(20)).__getitem__, range(50))


def test_halved_values_keep_eleven_bits_at_any_scale():
    strips, rng = Strips(Team(), grid_of(3, 10, 10)), np.random.default_rng(1)
    nodes = Flags(strips)
    field = Sparse(nodes, np.dtype("f4"), halved=True)
    dense = np.float32(10 ** rng.uniform(-3, 3, (3, 10, 10)) * np.array([1e-12, 0, -1e12])[:, None, None])
    dense[rng.random(dense.shape) < 0.5] = 0
    for strip in strips.of(strips.planes):
        nodes[strip] = dense[strip.at] != 0
        field[strip] = dense[strip.at][nodes[strip]]
    np.testing.assert_allclose(list(field.planes()), dense, rtol=2**-11)
