"""The same bits however the work is divided."""

from functools import cache

import numpy as np
import pytest
from cases import assert_same, clustered_tracers, joined, outcome, random_case
from launch import on_ranks, python
from mpi4py import MPI

from pversus import SphericalVoids, load
from pversus.voids import candidates

SEEDS = range(14)
CROWDED_SEEDS = 0, 1, 2, 7, 11, 13  # every mode; 32 ranks are slow on a few cores


def solve(comm, seed, threads=None):
    case = random_case(seed)
    # Uneven shares, and none at all on rank 1.
    holder = np.random.default_rng(seed).integers(comm.size, size=len(case.positions))
    mine = np.where(holder == 1, 0, holder) == comm.rank
    weights = None if case.weights is None else case.weights[mine]
    finder = SphericalVoids(case.positions[mine] if mine.any() else None, weights, comm=comm, **case.geometry)
    finder.run_voidfinding(**case.search, threads=threads)
    points = case.positions[comm.rank :: comm.size]
    return outcome(finder), finder.delta, finder.void_of(points)


def solve_all(seeds=SEEDS, permute=False, threads=None, budget=candidates.LEAST_BUDGET):
    candidates.LEAST_BUDGET = budget
    comm = MPI.COMM_WORLD
    if permute:
        comm = comm.Split(MPI.UNDEFINED if comm.rank == 0 else 0, comm.rank * 2 % comm.size)
    return (comm.rank, {seed: solve(comm, seed, threads) for seed in seeds}) if comm else None


@cache
def alone(seed):
    return solve(MPI.COMM_SELF, seed, threads=1)


def check(by_rank):
    by_rank = [solved for _, solved in sorted(filter(None, by_rank), key=lambda pair: pair[0])]
    assert by_rank[0]
    for seed in by_rank[0]:
        outcomes, deltas, holders = zip(*(solved[seed] for solved in by_rank), strict=True)
        expected, delta, holder = alone(seed)
        assert_same(joined(outcomes), expected)
        np.testing.assert_array_equal(np.concatenate(deltas), delta)
        for rank, ids in enumerate(holders):
            np.testing.assert_array_equal(ids, holder[rank :: len(by_rank)])


@pytest.mark.parametrize("ranks", [1, 2, 3, 7, 32])
def test_any_number_of_ranks(ranks):
    seeds = SEEDS if ranks < 32 else CROWDED_SEEDS
    planes = [random_case(seed).geometry["nmesh"][0] for seed in seeds]
    assert min(planes) < 16 and max(planes) > 32  # on 32 ranks: many empty slabs, and none
    # 7 ranks transpose by messages, as on several nodes.
    check(on_ranks(ranks, solve_all, seeds, timeout=400))


def test_permuted_sub_communicator():
    check(on_ranks(5, solve_all, SEEDS[:7], True))


def test_threads_and_bands():
    check(on_ranks(3, solve_all, SEEDS[:7], False, 3, 50))


def from_uneven_planes(path):
    comm, case = MPI.COMM_WORLD, random_case(5)
    delta = alone(5)[1]
    edges = [0, 1, 1, len(delta) - 2, len(delta)]
    planes = delta[edges[comm.rank] : edges[comm.rank + 1]]
    finder = SphericalVoids(
        delta_mesh=planes, mesh_args={k: case.geometry[k] for k in ("boxsize", "boxcenter")}
    )
    finder.run_voidfinding(**case.search)
    finder.save(path, membership=True)
    return outcome(finder)


def test_mesh_planes_of_any_thickness_and_the_saved_membership(tmp_path):
    import h5py

    found = joined(on_ranks(4, from_uneven_planes, tmp_path / "voids.h5"))
    case = random_case(5)
    finder = SphericalVoids(delta_mesh=alone(5)[1], **case.geometry)
    finder.run_voidfinding(**case.search)
    assert_same(found, outcome(finder))
    assert_same(outcome(load(tmp_path / "voids.h5")), found)
    with h5py.File(tmp_path / "voids.h5") as file:
        np.testing.assert_array_equal(file["membership"], found["cell_membership"])


def measured(cache):
    import os

    os.environ["PVERSUS_CACHE"] = cache
    finder = SphericalVoids(clustered_tracers(), boxsize=100, nmesh=[40, 34, 38], use_wisdom=True)
    finder.run_voidfinding([6, 9], -0.6)
    return outcome(finder), finder.delta


def test_measured_plans_are_shared(tmp_path):
    outcomes, deltas = zip(*on_ranks(3, measured, str(tmp_path)), strict=True)
    [(expected, delta)] = on_ranks(1, measured, str(tmp_path))
    assert_same(joined(outcomes), expected)
    np.testing.assert_array_equal(np.concatenate(deltas), delta)


LISTING = """
import numpy as np
from pversus import SphericalVoids

data = np.load("data.npy")
vf = SphericalVoids(data_positions=data, cellsize=4)
vf.run_voidfinding(np.arange(25, 62, 2), void_delta=-0.8, void_overlap=True, void_merge=0.9)
vf.position
vf.radius
vf.size_function
vf.cell_membership

if vf.position is not None:
    print(len(vf.radius), vf.r_sep, vf.position.tolist(), vf.radius.tolist(), vf.size_function.tolist())
"""


def test_the_listing_of_the_paper_alone_and_under_mpirun(tmp_path):
    np.save(tmp_path / "data.npy", clustered_tracers(400, 10_000))
    plain, parallel = (python(ranks, "-c", LISTING, cwd=tmp_path) for ranks in (None, 3))
    assert plain.returncode == parallel.returncode == 0, plain.stderr + parallel.stderr
    assert plain.stdout == parallel.stdout and int(plain.stdout.split()[0]) > 10
