import numpy as np
import pytest
import reference
from cases import random_case

from pversus import SphericalVoids
from pversus.data.spheres import SPHERE, order_of
from pversus.voids import candidates


def own_smoothing(finder):
    """The product's smoothed fields, whose rounding decides among nearly equal candidates."""
    field = finder._field
    return lambda radius: np.array(list(field.transform.inverse(field.spectrum, radius)))


def compare(finder, smoothed, **search):
    finder.run_voidfinding(**search)
    expected = reference.find_voids(smoothed, finder.boxsize, finder.boxcenter, **search)
    for found, wanted in zip(finder.spheres, expected.spheres, strict=True):
        np.testing.assert_array_equal(found, wanted)
    for name in ("id", "position", "counts", "cell_membership"):
        np.testing.assert_array_equal(getattr(finder, name), getattr(expected, name), err_msg=name)
    for name in ("radius", "size_function"):
        np.testing.assert_allclose(getattr(finder, name), getattr(expected, name), rtol=1e-14, err_msg=name)
    return expected


@pytest.mark.parametrize("seed", range(60))
def test_from_tracers_to_voids_in_double_precision(seed):
    case = random_case(seed)
    finder = SphericalVoids(case.positions, case.weights, dtype="f8", **case.geometry)
    delta = reference.density_contrast(case.positions, case.weights, **case.geometry)
    np.testing.assert_allclose(finder.delta, delta, atol=1e-11)
    compare(finder, lambda radius: reference.smooth(delta, finder.boxsize, radius), **case.search)
    assert len(finder.id)


@pytest.mark.parametrize("seed", range(60, 100))
def test_single_precision(seed):
    case = random_case(seed)
    finder = SphericalVoids(case.positions, case.weights, **case.geometry)
    delta = reference.density_contrast(case.positions, case.weights, **case.geometry)
    for radius in case.search["radii"]:
        expected = reference.smooth(delta, finder.boxsize, radius)
        np.testing.assert_allclose(own_smoothing(finder)(radius), expected, atol=5e-6)
    compare(finder, own_smoothing(finder), **case.search)


@pytest.mark.parametrize("seed", range(8))
def test_candidates_in_many_bands(seed, monkeypatch):
    monkeypatch.setattr(candidates, "LEAST_BUDGET", 8)
    case = random_case(seed)
    finder = SphericalVoids(case.positions, case.weights, **case.geometry)
    compare(finder, own_smoothing(finder), **case.search)


@pytest.mark.parametrize("void_overlap", [True, False, 0.3])
@pytest.mark.parametrize("pattern", ["uniform", "stripes", "lattice"])
def test_exact_ties_go_to_the_lower_index(pattern, void_overlap):
    x, y, z = np.indices((16, 16, 32))
    delta = {
        "uniform": np.full(x.shape, -0.5),
        "stripes": np.where(y < 8, -1.0, 1.0),
        "lattice": np.where((x % 8 < 4) ^ (y % 8 < 4) ^ (z % 8 < 4), -1.0, 1.0),
    }[pattern]
    finder = SphericalVoids(delta_mesh=delta, boxsize=[16, 16, 32])
    field = own_smoothing(finder)(2.0)
    assert len(np.unique(field[field < -0.3])) < (field < -0.3).sum() / 10
    found = compare(finder, own_smoothing(finder), radii=[3, 2], void_delta=-0.3, void_overlap=void_overlap)
    assert len(found.spheres[1]) > 10


def test_no_voids_at_all():
    finder = SphericalVoids(delta_mesh=np.zeros((9, 10, 11)), boxsize=20)
    compare(finder, own_smoothing(finder), radii=[3, 5])
    assert finder.position.shape == (0, 3) and not finder.counts.any() and not finder.cell_membership.any()


@pytest.mark.parametrize("node", [(0, 9, 9), (9, 19, 9), (0, 0, 10), (0, 0, 0), (20, 19, 21)])
def test_a_void_across_faces_and_corners_is_one_void(node):
    shape = np.array([21, 20, 22])
    steps = np.abs(np.indices(shape).T - node)
    delta = np.where(np.linalg.norm(np.minimum(steps, shape - steps), axis=-1).T <= 5, -1.0, 0.06)
    finder = SphericalVoids(delta_mesh=delta, boxsize=shape)
    compare(finder, own_smoothing(finder), radii=[5, 4, 3])
    np.testing.assert_array_equal(finder.position, [node])
    np.testing.assert_array_equal(finder.cell_membership == 1, delta < 0)


@pytest.mark.parametrize("count, levels", [(0, 1), (1, 1), (50, 1), (5000, 4), (5000, 300)])
def test_spheres_are_ordered_by_level_value_and_cell(count, levels):
    rng = np.random.default_rng(count + levels)
    spheres = np.empty(count, SPHERE)
    spheres["level"], spheres["cell"] = rng.integers(levels, size=count), rng.permutation(count) * 2**30
    spheres["value"] = rng.integers(-5, 0, count) / 7  # so that most are tied
    assert spheres[order_of(spheres)].tolist() == sorted(spheres.tolist())
