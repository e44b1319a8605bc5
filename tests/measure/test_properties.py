"""Each void's shape and contents, and a survey's size function, against the whole mesh."""

import dataclasses

import numpy as np
import pytest
import surveys
from launch import on_ranks
from mpi4py import MPI
from scipy import ndimage
from test_correlation import BOX, BOX_DATA, CENTRE, DATA, RANDOMS, box_finder, survey_finder

from pversus import InputError, SphericalVoids, load
from pversus.measure.depths import depths_at


def weight_by_void(finder, rows):
    ids = finder.void_of(rows[:, :3])
    return np.array(
        [[(ids == one).sum(), rows[ids == one, 3].sum() / rows[:, 3].sum()] for one in finder.id]
    ).T


@pytest.mark.parametrize("make", [box_finder, survey_finder])
def test_properties_match_the_cells_of_each_void(make):
    finder = make()
    found, periodic, crossing = finder.properties(), make is box_finder, 0
    corner, side = finder.boxcenter - finder.boxsize / 2, finder.boxsize
    for row, (void, centre) in enumerate(zip(finder.id, finder.position, strict=True)):
        plain = corner + np.argwhere(finder.cell_membership == void) * finder.cellsize - centre
        offsets = plain - periodic * np.round(plain / side) * side
        crossing += (offsets != plain).any()
        spread = offsets - offsets.mean(axis=0)
        inertia = np.linalg.eigvalsh((spread**2).sum() * np.eye(3) - spread.T @ spread)
        miss = found.barycentre[row] - centre - offsets.mean(axis=0)
        np.testing.assert_allclose(miss - periodic * np.round(miss / side) * side, 0, atol=1e-9)
        assert found.ellipticity[row] == pytest.approx(1 - (inertia[0] / inertia[2]) ** 0.25, abs=1e-9)
        assert found.n_cells[row] == len(offsets)
        assert found.n_spheres[row] == (finder.spheres.void_id == void).sum()
    assert found.n_spheres.max() > 1 and (crossing > 3 or not periodic)
    assert (np.abs(found.barycentre - finder.boxcenter) <= side / 2).all()

    count, share = weight_by_void(finder, BOX_DATA if periodic else DATA)
    expected = found.n_cells / finder.nmesh.prod() if periodic else weight_by_void(finder, RANDOMS)[1]
    np.testing.assert_array_equal(found.n_tracers, count)
    np.testing.assert_allclose(found.mean_delta, share / expected - 1, atol=1e-10)


def test_a_ready_mesh_and_a_saved_result_give_the_same(tmp_path):
    finder = box_finder()
    found = finder.properties()
    from_mesh = SphericalVoids(delta_mesh=finder.delta, boxsize=BOX, boxcenter=CENTRE)
    from_mesh.run_voidfinding([7, 8, 10], void_delta=-0.6)
    assert from_mesh.properties().n_tracers is None
    np.testing.assert_allclose(np.sort(from_mesh.columns["mean_delta"]), np.sort(found.mean_delta), atol=1e-5)

    finder.save(tmp_path / "voids.h5")
    loaded = load(tmp_path / "voids.h5")
    np.testing.assert_equal(loaded.columns, found.columns)
    np.testing.assert_equal(vars(loaded.properties(BOX_DATA)), vars(found))
    assert loaded.properties().mean_delta is None


def test_a_ball_across_a_corner_is_round_and_centred():
    delta = np.zeros((16, 16, 16))
    delta[15, 0, 1] = -90
    finder = SphericalVoids(delta_mesh=ndimage.gaussian_filter(delta, 1.5, mode="wrap").clip(-1), boxsize=32)
    finder.run_voidfinding([5], void_delta=-0.6)
    found = finder.properties()
    assert found.barycentre.tolist() == finder.position.tolist() == [[30, 0, 2]]
    assert found.ellipticity[0] == pytest.approx(0, abs=1e-12) and found.n_cells[0] == 81


def test_dropped_voids_and_none():
    finder = box_finder()
    everything = len(finder.id)
    finder.run_voidfinding([7, 8, 10], void_delta=-0.6, config_space_resizing=True)
    assert 0 < len(finder.id) != everything and len(set(finder.spheres.void_id)) > len(finder.id)
    np.testing.assert_array_equal(finder.properties().n_tracers, weight_by_void(finder, BOX_DATA)[0])
    finder.run_voidfinding([30])
    assert finder.properties().barycentre.shape == (0, 3)


def measure_both():
    threads = 1 + MPI.COMM_WORLD.size % 3
    box = box_finder(threads)
    from_mesh = SphericalVoids(delta_mesh=box.delta, boxsize=BOX, threads=threads)
    from_mesh.run_voidfinding([7, 8], void_delta=-0.6)
    found = box.properties(), from_mesh.properties(), survey_finder(threads).properties()
    return [one and dataclasses.asdict(one) for one in found]


def test_any_ranks_and_threads_give_the_same_properties():
    np.testing.assert_equal(on_ranks(7, measure_both), [measure_both()] + [[None] * 3] * 6)


def test_a_survey_s_size_function_counts_where_the_next_larger_sphere_fits(tmp_path):
    sky = surveys.to_sky(surveys.Wedge(150, 300).unclustered(3e-4, 3)), surveys.to_sky(RANDOMS[:, :3])
    finder = surveys.alone(sky[0], None, sky[1], cellsize=6, max_radius=21)
    finder.run_voidfinding([13, 15, 18, 21], void_delta=-0.7)
    depth = ndimage.distance_transform_edt(surveys.inside_mask(finder), finder.cellsize)
    nodes = finder.boxcenter - finder.boxsize / 2 + np.indices(depth.shape).reshape(3, -1).T * finder.cellsize
    measured = depths_at(finder._team, finder._field.outside, nodes, 21)
    np.testing.assert_allclose(measured, np.where(depth <= 21, depth, np.inf).ravel())

    found = finder.survey_size_function([0.05, 0.08, 0.11, 0.2])
    np.testing.assert_allclose(
        found.distance_edges, [surveys.distance(z) for z in found.redshift_edges], rtol=0.02
    )
    void_depth, edges = depth[surveys.nodes_of(finder, finder.position)], found.distance_edges
    for i, (low, high) in enumerate([(21, np.inf), (18, 21), (15, 18), (13, 15)]):
        counted = (low <= finder.radius) & (finder.radius < high) & (void_depth > min(high, 21))
        counts = np.histogram(finder.columns["redshift"][counted], found.redshift_edges)[0]
        cells = np.histogram(surveys.lengths(nodes[depth.ravel() > min(high, 21)]), edges)[0]
        np.testing.assert_array_equal(found.counts[:, i], counts)
        np.testing.assert_allclose(found.volume[:, i], cells * 6**3, rtol=0.03)
    assert 5 < found.counts.sum() < finder.counts.sum() and np.isnan(found.dn_dlnr[2]).all()
    np.testing.assert_allclose(found.dn_dlnr, found.density[:, 1:] / np.log([21 / 18, 18 / 15, 15 / 13]))

    finder.save(tmp_path / "voids.h5")
    loaded = load(tmp_path / "voids.h5")
    np.testing.assert_equal(
        vars(loaded.survey_size_function(found.redshift_edges, randoms=sky[1])), vars(found)
    )
    with pytest.raises(InputError, match="Give the randoms of that search"):
        loaded.survey_size_function(randoms=sky[1][sky[1][:, 0] > 0])
    with pytest.raises(InputError, match="not found from redshifts"):
        survey_finder().survey_size_function([0.05, 0.1])
    with pytest.raises(InputError, match="periodic box"):
        box_finder().survey_size_function()
