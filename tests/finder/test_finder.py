"""The Python interface: geometry, attributes, results on disk and bad input."""

import logging
import re

import h5py
import numpy as np
import pytest
from cases import assert_same, clustered_tracers, outcome
from launch import TESTS, on_ranks, python
from mpi4py import MPI

from pversus import InputError, SphericalVoids, load
from pversus.parallel import node
from pversus.parallel.team import Team

TRACERS = clustered_tracers()
SEARCH = {"radii": [6, 8, 11], "void_delta": -0.7}


@pytest.fixture(scope="module")
def finder():
    finder = SphericalVoids(TRACERS, boxsize=100, cellsize=2)
    finder.run_voidfinding(**SEARCH)
    return finder


@pytest.fixture
def messages(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("pversus"), "propagate", True)
    caplog.set_level(logging.INFO, "pversus")
    return caplog


@pytest.mark.parametrize(
    "position, node",
    [
        (0.99, 0),
        (1.0, 1),
        (18.99, 9),
        (19.0, 0),
        (20.0, 0),
        (20.000002, 0),
        (-1e-6, 0),
        (-1.01, 9),
        (23.0, 2),
    ],
)
def test_one_tracer_lands_on_its_nearest_node(position, node):
    tracers = np.array([[position, 4, 6], [10, 12, 16]], np.float32)
    delta = SphericalVoids(tracers, [3, 1], boxsize=20, boxcenter=10, nmesh=10).delta
    expected = np.full((10, 10, 10), -1.0)
    expected[node, 2, 3], expected[5, 6, 8] = 749, 249
    np.testing.assert_allclose(delta, expected, atol=1e-3)


@pytest.mark.parametrize("shift, centre", [(0, 0.5), (-0.5, 0), (3, 3.5), (0.02, 0.5)])
def test_the_centre_is_inferred(shift, centre):
    sides = np.array([100, 70, 50])
    finder = SphericalVoids((TRACERS / 100 + shift) * sides, boxsize=sides)
    np.testing.assert_allclose(finder.boxcenter, centre * sides, atol=0.02 if shift == 3 else 0)
    assert finder.nmesh.tolist() == [24, 16, 12]


def test_without_a_box_the_extent_is_used_with_a_warning(messages):
    assert SphericalVoids(TRACERS).boxsize.tolist() == [100, 100, 100]
    assert "no boxsize given" in messages.text


def test_warnings_of_shot_noise_and_slow_sizes(messages):
    SphericalVoids(TRACERS, boxsize=100, nmesh=[67, 20, 20]).run_voidfinding([5])
    assert "shot noise alone makes voids below a radius of 6.8" in messages.text
    assert "nmesh 64 or 70 would be faster" in messages.text


def test_running_again_starts_afresh_and_inputs_are_untouched(finder):
    tracers, weights = TRACERS.copy(), np.full(len(TRACERS), 0.25)
    other = SphericalVoids(tracers, weights, boxsize=100, cellsize=2)
    assert other.position is None and other.cell_membership is None
    other.run_voidfinding([9], 1.0, False)
    assert other.cell_membership.any()
    other.run_voidfinding(**SEARCH)
    assert_same(outcome(other), outcome(finder))
    assert (tracers == TRACERS).all() and (weights == 0.25).all()


def test_points_are_in_the_void_of_their_nearest_node(finder, tmp_path):
    points = np.random.default_rng(0).uniform(-100, 200, (5000, 3))
    expected = finder.cell_membership[tuple((np.floor(points / 2 + 0.5).astype(int) % 50).T)]
    assert 500 < np.count_nonzero(expected) < 4500
    finder.save(tmp_path / "voids.h5")
    for source in (finder, load(tmp_path / "voids.h5")):
        np.testing.assert_array_equal(source.void_of(points), expected)
        np.testing.assert_array_equal(source.void_of(points[:60]), expected[:60])  # too few to paint planes
        assert source.void_of(np.empty((0, 3))).size == 0


def test_resized_voids_own_all_labelled_cells(tmp_path):
    finder = SphericalVoids(TRACERS, boxsize=100, cellsize=2)
    finder.run_voidfinding([8, 10, 12], -0.7, config_space_resizing=True)
    assert finder.input_radii.tolist() == [12, 10, 8] and set(finder.radius) == {8, 10, 12}
    assert finder.spheres.radius.min() == 6 and len(set(finder.spheres.void_id)) > len(finder.id)
    assert set(np.unique(finder.cell_membership)) == {0, *finder.id}
    finder.save(tmp_path / "voids.h5")
    assert_same(outcome(load(tmp_path / "voids.h5")), outcome(finder))


def test_the_result_file_is_plain_hdf5(finder, tmp_path):
    path = tmp_path / "voids.h5"
    finder.save(path, membership=True)
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 1 and file.attrs["void_delta"] == -0.7
        assert {"pversus_version", "boxsize", "boxcenter", "nmesh", "volume", "ranks", "timings"} <= set(
            file.attrs
        )
        assert file["voids/id"].dtype == np.int64 and file["voids/position"].attrs["units"] == "Mpc/h"
        np.testing.assert_array_equal(file["voids/radius"], finder.radius)
        np.testing.assert_array_equal(file["size_function/dn_dlnr"], finder.size_function[1])
        np.testing.assert_array_equal(file["membership"], finder.cell_membership)
    loaded = load(path)
    assert_same(outcome(loaded), outcome(finder))
    for name in ("input_radii", "volume", "nmesh", "cellsize", "boxsize", "boxcenter", "r_sep", "slab"):
        assert np.all(getattr(loaded, name) == getattr(finder, name)), name
    before = path.read_bytes()
    with pytest.raises(InputError, match="exists"):
        finder.save(path)
    assert path.read_bytes() == before
    finder.save(path, overwrite=True)
    assert [p.name for p in tmp_path.iterdir()] == ["voids.h5"] and path.stat().st_size < len(before)


def test_a_result_without_voids_round_trips(tmp_path):
    finder = SphericalVoids(delta_mesh=np.zeros((8, 8, 8)), boxsize=16)
    finder.run_voidfinding([3])
    finder.save(tmp_path / "voids.h5", membership=True)
    assert_same(outcome(load(tmp_path / "voids.h5")), outcome(finder))


def test_a_version_1_result_opens_without_mpi():
    path = TESTS / "data" / "result-v1.h5"
    result = load(path)
    with h5py.File(path) as file:
        np.testing.assert_array_equal(result.cell_membership, file["membership"])
        np.testing.assert_array_equal(result.position, file["voids/position"])
    assert result.counts.sum() == len(result.id) > 5 and result.settings["void_merge"] == 0.9
    script = (
        f"import sys, pversus; pversus.load({str(path)!r}).cell_membership; print('mpi4py' in sys.modules)"
    )
    assert python(None, "-c", script).stdout == "False\n"


def test_files_that_are_not_results_are_refused(finder, tmp_path):
    path = tmp_path / "voids.h5"
    with pytest.raises(InputError, match="no such file"):
        load(path)
    finder.save(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(InputError, match="upgrade pversus"):
        load(path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="damaged"):
        load(path)


def test_a_saved_mesh_gives_the_same_voids(finder, tmp_path):
    SphericalVoids(TRACERS, boxsize=100, cellsize=2, save_mesh=tmp_path / "mesh.h5")
    again = SphericalVoids(delta_mesh=tmp_path / "mesh.h5")
    again.run_voidfinding(**SEARCH)
    assert_same(outcome(again), outcome(finder))
    assert again.r_sep == finder.r_sep


@pytest.mark.parametrize(
    "cores, environment, expected",
    [
        (64, {}, 64),
        (8, {}, 8),
        (64, {"OMPI_COMM_WORLD_LOCAL_SIZE": "16"}, 4),
        (64, {"SLURM_STEP_TASKS_PER_NODE": "128(x2),3"}, 1),
        (64, {"OMP_NUM_THREADS": "6"}, 6),
        (4, {"SLURM_CPUS_PER_TASK": "16"}, 4),
    ],
)
def test_default_threads_never_oversubscribe(cores, environment, expected, monkeypatch):
    monkeypatch.setattr(node, "bound_cores", lambda: frozenset(range(cores)))
    monkeypatch.setattr(node, "_quota_cores", lambda: None)
    monkeypatch.setattr(node.os, "cpu_count", lambda: 64)
    monkeypatch.setattr(node.os, "environ", environment)
    assert node.choose_threads(Team(), None) == expected


def bad_inputs():
    last = MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1
    good, mesh = SphericalVoids(TRACERS, boxsize=100), np.zeros((4, 12, 12))
    holed = mesh.copy()
    holed[2, 3, 4] = np.nan if last else 0
    calls = {
        "Either data_positions or delta_mesh must be": lambda: SphericalVoids(),
        "not both": lambda: SphericalVoids(TRACERS, delta_mesh=mesh if last else None),
        "units wrong": lambda: SphericalVoids(TRACERS * 1000, boxsize=100),
        "are the units": lambda: SphericalVoids(TRACERS / 1000, boxsize=100),
        "boxsize must be one number or three": lambda: SphericalVoids(
            TRACERS, boxsize=[1, 2] if last else 100
        ),
        "boxsize must be the same on every rank": lambda: SphericalVoids(TRACERS, boxsize=100 + last),
        "cellsize must be finite and positive": lambda: SphericalVoids(TRACERS, cellsize=0),
        "nmesh must be whole": lambda: SphericalVoids(TRACERS, nmesh=10.5),
        "dtype must be": lambda: SphericalVoids(TRACERS, dtype="i4"),
        "needs the size of its box": lambda: SphericalVoids(delta_mesh=mesh),
        "no entry 'box'": lambda: SphericalVoids(delta_mesh=mesh, mesh_args={"box": 1}),
        r"holds 1 \+ δ": lambda: SphericalVoids(delta_mesh=mesh + 1, boxsize=50),
        r"nan at cell \(10, 3, 4\)": lambda: SphericalVoids(delta_mesh=holed, boxsize=50),
        "call run_voidfinding first": lambda: good.save("voids.h5"),
        "below the cell size": lambda: good.run_voidfinding([4, 10]),
        "under half the shortest side": lambda: good.run_voidfinding([10, 50]),
        "positive numbers": lambda: good.run_voidfinding([10, np.nan if last else 12]),
        "radii must be the same": lambda: good.run_voidfinding([10 + last]),
        "void_overlap must be": lambda: good.run_voidfinding([10], void_overlap=1.5),
        "void_merge must be": lambda: good.run_voidfinding([10], void_merge="yes"),
        "threads must be": lambda: good.run_voidfinding([10], threads=-1 if last else None),
        "does not exist": lambda: (good.run_voidfinding([10]), good.save("missing/voids.h5")),
        "is not finite": lambda: good.void_of([[0, 0, np.inf if last else 0]]),
    }
    said = {}
    for pattern, call in calls.items():
        with pytest.raises(InputError) as caught:
            call()
        said[pattern] = str(caught.value)
    return said


def test_bad_input_is_the_same_error_on_every_rank(tmp_path):
    first, *others = on_ranks(3, bad_inputs, cwd=tmp_path)
    assert others == [first, first]
    for pattern, message in first.items():
        assert re.search(pattern, message), message
