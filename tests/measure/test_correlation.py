"""Correlation functions, against every pair of a centre and a tracer."""

import dataclasses
import itertools

import h5py
import numpy as np
import pytest
import surveys
from launch import SHARED, TESTS, cli, needs_shared, on_ranks
from mpi4py import MPI
from numpy.polynomial.legendre import Legendre

from pversus import InputError, SphericalVoids, load
from pversus.cli import main
from pversus.measure import jackknife
from pversus.measure.void_randoms import void_randoms

BOX, CENTRE = np.array([100.0, 64.0, 90.0]), np.array([10.0, -40.0, 0.0])
EDGES = np.array([0, 3, 7.5, 20, 41])  # over half the shortest side
WEDGE = surveys.Wedge(150, 300, holes=((0, 0, 6),))
BOX_CASES = {
    "plain": {},
    "inner edge": {"s_edges": EDGES[2:], "los": "x", "ells": (2, 1)},
    "scaled": {"s_edges": EDGES / 20, "scaled": True, "los": (1, -2, 0.5)},
    "auto": {"auto": True, "los": (0.3, 1, 0.77), "s_edges": EDGES * 1.01},
    "some": {"radius_range": (7, 9)},
}
SURVEY_CASES = {"plain": {}, "auto": {"auto": True}, "scaled": {"s_edges": EDGES / 10, "scaled": True}}


def weighted(points, seed):
    return np.column_stack([points, np.random.default_rng(seed).uniform(0.1, 3, len(points))])


BOX_DATA = weighted(CENTRE + np.random.default_rng(1).uniform(-0.52, 0.52, (1500, 3)) * BOX, 2)
DATA, RANDOMS = (weighted(WEDGE.unclustered(n, seed), seed) for n, seed in ((3e-4, 3), (3e-3, 4)))


def share(rows):
    """Uneven, and of several ranks the last has none."""
    rank, size = MPI.COMM_WORLD.rank, MPI.COMM_WORLD.size
    return np.split(rows, len(rows) * np.arange(1, size) ** 2 // max(size - 1, 1) ** 2)[rank]


def box_finder(threads=1):
    mine = share(BOX_DATA)
    finder = SphericalVoids(
        mine[:, :3], mine[:, 3], boxsize=BOX, boxcenter=CENTRE, nmesh=(20, 16, 18), threads=threads
    )
    finder.run_voidfinding([7, 8, 10], void_delta=-0.6)
    return finder


def survey_finder(threads=1):
    data, randoms = share(DATA), share(RANDOMS)
    catalogues = data[:, :3], data[:, 3], randoms[:, :3], randoms[:, 3]
    finder = SphericalVoids(*catalogues, cellsize=8, max_radius=24, threads=threads)
    finder.run_voidfinding([20, 24], void_delta=-0.6)
    return finder


@pytest.fixture(scope="module")
def box():
    return box_finder()


@pytest.fixture(scope="module")
def survey():
    return survey_finder()


def measure(finder, options):
    survey = {} if finder.settings["box_like"] else {"void_randoms": 4}
    return finder.correlation(**{"s_edges": EDGES, "nmu": 5, "jackknife": 6, **survey, **options})


def pairs_by_centre(centres, scale, points, edges, los=None):
    """Without `los`, a survey's."""
    weights = points[:, 3] if points.shape[1] > 3 else np.ones(len(points))
    points = points[:, :3]
    if los is not None:
        shifts = np.array(list(itertools.product(range(-2, 3), repeat=3))) * BOX
        points, weights = (points + shifts[:, None]).reshape(-1, 3), np.tile(weights, len(shifts))
        near = (np.abs(points - CENTRE) < BOX / 2 + 45).all(axis=1)
        points, weights = points[near], weights[near]
    counts = []
    for centre, unit in zip(centres, scale, strict=True):
        sight, s = np.array(centre if los is None else los), surveys.lengths(points - centre)
        near = (s > 0) & (s < edges[-1] * unit)
        mu = (points[near] - centre) @ sight / s[near] / np.linalg.norm(sight)
        bins = edges, np.linspace(-1, 1, 6)
        counts.append(np.histogram2d(s[near] / unit, mu.clip(-1, 1), bins, weights=weights[near])[0])
    return np.array(counts)


def multipoles(xi, ells=(0, 2, 4)):
    mu = np.linspace(-1, 1, 10001)[1::2]
    return np.array(
        [(2 * ell + 1) * (np.repeat(xi, 1000, 1) * Legendre.basis(ell)(mu)).mean(1) for ell in ells]
    )


@pytest.mark.parametrize("case", BOX_CASES)
def test_a_box_matches_direct_counts(box, case):
    options, found = BOX_CASES[case], measure(box, BOX_CASES[case])
    low, high = options.get("radius_range", (0, np.inf))
    chosen = (low <= box.radius) & (box.radius < high)
    assert 5 < chosen.sum() == found.settings["voids"] and chosen.all() == (case != "some")
    centres, scale = box.position[chosen], box.radius[chosen] ** options.get("scaled", False)
    los = {"x": (1, 0, 0), "z": (0, 0, 1)}.get(options.get("los", "z"), options.get("los"))
    points, total = (centres, len(centres) - 1) if case == "auto" else (BOX_DATA, BOX_DATA[:, 3].sum())
    pairs = pairs_by_centre(centres, scale, points, found.s_edges, los).sum(axis=0)
    expected = (
        (scale**3).sum() * total * 2 * np.pi / 3 * np.diff(found.s_edges**3)[:, None] * 0.4 / BOX.prod()
    )
    np.testing.assert_allclose(found.pairs, pairs, rtol=1e-10)
    np.testing.assert_allclose(found.xi + 1, pairs / expected, rtol=1e-10)
    np.testing.assert_allclose(found.multipoles, multipoles(found.xi, found.ells), atol=1e-5)
    assert np.isfinite(found.covariance).all() and found.errors.shape == found.multipoles.shape


@pytest.mark.parametrize("case", SURVEY_CASES)
def test_a_survey_matches_direct_counts(survey, case):
    found, auto = measure(survey, SURVEY_CASES[case]), case == "auto"
    voids = np.column_stack([survey.position, survey.radius ** (case == "scaled")])
    randoms = randoms_of(survey, voids, 4)
    region = np.split(jackknife.equal_regions(np.vstack([voids, randoms])[:, :3], 6), [len(voids)])
    catalogues = (voids[:, :3], randoms[:, :3]) if auto else (DATA, RANDOMS)
    counts = {}
    for (i, centres), (j, points) in itertools.product(enumerate([voids, randoms]), enumerate(catalogues)):
        total = len(points) - (i == j) if auto else points[:, 3].sum()
        counts[i, j] = pairs_by_centre(centres[:, :3], centres[:, 3], points, found.s_edges), total

    def without(left_out):
        dd, dr, rd, rr = (
            c[region[i] != left_out].mean(axis=0) / total for (i, _), (c, total) in counts.items()
        )
        return (dd - dr - rd + rr) / np.where(rr > 0, rr, np.nan)

    np.testing.assert_allclose(found.pairs, counts[0, 0][0].sum(axis=0), rtol=1e-10)
    np.testing.assert_allclose(found.xi, without(None), atol=1e-8)
    samples = [multipoles(without(left_out)).ravel() for left_out in range(6)]
    np.testing.assert_allclose(
        found.covariance, 5 * np.cov(samples, rowvar=False, bias=True), rtol=1e-3, atol=1e-6
    )
    assert np.isfinite(found.errors[:, -1]).all()


def randoms_of(finder, voids, each):
    with finder._sample({}) as sample:
        return void_randoms(sample, voids, each)


def test_void_randoms_keep_their_void_s_distance_radius_and_depth(survey):
    voids = np.column_stack([survey.position, survey.radius])
    randoms, parents = randoms_of(survey, voids, 20), np.repeat(voids, 20, axis=0)
    np.testing.assert_array_equal(randoms[:, 3], parents[:, 3])
    np.testing.assert_allclose(*(surveys.lengths(rows[:, :3]) for rows in (randoms, parents)), atol=2)
    depths = [WEDGE.depth(rows[:, :3]).clip(0, 24) for rows in (randoms, parents)]
    assert np.corrcoef(depths)[0, 1] > 0.5 and abs(np.diff(np.mean(depths, axis=1))) < 1.5
    assert np.median(surveys.lengths((randoms - parents)[:, :3])) > 80


def test_the_jackknife_leaves_out_what_even_centres_would_see(monkeypatch):
    """Centres on a fine lattice have no ξ and no error, though each region sees a wave of the tracers."""
    rng = np.random.default_rng(5)
    points = rng.uniform(0, 120, (6000, 3))
    points = points[rng.random(6000) < 0.5 + 0.5 * np.sin(2 * np.pi * (points[:, 0] + points[:, 2]) / 120)]
    finder = surveys.box_voids(points, 120, radii=[20], nmesh=12)
    lattice = np.indices((24, 24, 24)).reshape(3, -1).T * 5.0 + 2.5
    found = finder.correlation([15, 25], nmu=20, centres=lattice, jackknife=64)
    monkeypatch.setattr(jackknife, "shell_contrast", lambda *_: 0)
    plain = finder.correlation([15, 25], nmu=20, centres=lattice, jackknife=64)
    assert plain.errors[0] > 0.04 and (found.errors[:2] < [[0.05], [0.3]] * plain.errors[:2]).all()
    assert finder.correlation([15, 25], jackknife=0).covariance is None


def test_bins_hold_their_lower_edge_and_the_last_holds_the_line_of_sight(box):
    points = CENTRE + [[0, 0, 0], [0, 0, 3], [0, 0, -3], [4, 0, 0], [0, 5, 0], [45, 30, 40]]
    found = box.correlation([0, 3, 4, 5], nmu=2, ells=0, centres=CENTRE[None], tracers=points)
    assert found.pairs.tolist() == [[0, 1], [1, 1], [0, 1]]


def test_heavy_weights_round_many_centres_do_not_overflow(box):
    points = CENTRE + np.array([[1.0, 1, 1]] * 2 + [[45, 30, 40]])
    found = box.correlation([0, 3], centres=np.tile(CENTRE, (500, 1)), tracers=points, weights=[0.99] * 3)
    assert found.pairs.sum() == pytest.approx(990)


def test_without_voids_all_is_nan(box, survey):
    for finder in box, survey:
        found = finder.correlation(EDGES, radius_range=(100, np.inf))
        assert not found.pairs.any() and np.isnan(found.multipoles).all() and np.isnan(found.errors).all()


def measure_all():
    threads = 1 + MPI.COMM_WORLD.size % 3 * (MPI.COMM_WORLD.rank != 1)
    box, survey = box_finder(threads), survey_finder(threads)
    others = share(BOX_DATA[:90])
    found = [measure(box, options) for options in BOX_CASES.values()]
    found += [measure(survey, options) for options in SURVEY_CASES.values()]
    found += [measure(box, {"centres": "barycentres"}), measure(box, {"radius_range": (50, 60)})]
    found += [box.profiles(centres=others[:, :3], radii=others[:, 3] + 5)]
    found += [survey.survey_size_function(distance_edges=[150, 230, 300])]
    refusals = []
    for options in {"nmu": 5 + MPI.COMM_WORLD.rank}, {"centres": others[:, :3], "radii": others[:, 3] - 1}:
        try:
            measure(box, options)
        except InputError as error:
            refusals.append(str(error))
    return [dataclasses.asdict(one) for one in found], refusals


def test_any_ranks_and_threads_give_the_same_bits_and_the_same_errors():
    serial, results = measure_all()[0], on_ranks(5, measure_all)
    for found, refusals in results:
        np.testing.assert_equal(found, serial)
        assert len(refusals) == 2 and refusals == results[0][1]


def test_other_centres_and_loaded_results_give_the_same(box, survey, tmp_path, monkeypatch):
    options = {"s_edges": EDGES / 20, "scaled": True, "jackknife": 6}
    np.savetxt(tmp_path / "other.txt", np.c_[box.radius, box.position], header="reff x y z")
    own = box.correlation(**options)
    other = box.correlation(**options, centres=tmp_path / "other.txt", radii="reff")
    np.testing.assert_array_equal(other.pairs, own.pairs)
    np.testing.assert_allclose(
        box.profiles(centres=box.position, radii=box.radius).delta, box.profiles().delta
    )
    moved = box.profiles(centres=box.properties().barycentre, radii=box.radius).delta
    np.testing.assert_allclose(box.profiles(centres="barycentres").delta, moved)
    assert not np.allclose(moved, box.profiles().delta)

    box.save(tmp_path / "box.h5")
    np.save(tmp_path / "data.npy", BOX_DATA)
    np.savetxt(tmp_path / "odd.txt", np.c_[box.radius, box.position], header="reff p q r")
    flags = (
        "--centres odd.txt --centre-columns p q r --centre-radii reff --scaled --jackknife 0 --data data.npy"
    )
    monkeypatch.chdir(tmp_path)
    assert main(["correlate", "box.h5", *flags.split()]) == 0
    with h5py.File("box_xi.h5") as file:
        np.testing.assert_array_equal(file["pairs"], box.correlation(file["s_edges"][:], scaled=True).pairs)

    survey.save(tmp_path / "survey.h5")
    for missing, given in ("tracers", {"randoms": RANDOMS}), ("randoms", {"tracers": DATA}):
        with pytest.raises(InputError, match=missing):
            load(tmp_path / "survey.h5").correlation(EDGES, **given)
    loaded = load(tmp_path / "survey.h5").correlation(**options, tracers=DATA, randoms=RANDOMS)
    loaded = dataclasses.replace(loaded, _inputs=[])  # the result's own file
    np.testing.assert_equal(dataclasses.asdict(loaded), dataclasses.asdict(survey.correlation(**options)))


def test_a_saved_result_counts_the_tracers_as_they_were_searched(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    velocity = np.random.default_rng(1).normal(0, 300, (len(BOX_DATA), 3))
    np.savetxt("data.txt", np.c_[BOX_DATA, velocity], header="x y z mass a b c")
    treatment = {"rsd": True, "los": "x", "redshift": 0.5, "q_par": 1.1, "select": "mass > 0.5"}
    finder = SphericalVoids("data.txt", "mass", boxsize=BOX, data_velocities=["a", "b", "c"], **treatment)
    finder.run_voidfinding([7, 8, 10], void_delta=-0.6)
    finder.save("voids.h5")
    expected, loaded = finder.correlation(EDGES), load("voids.h5")
    assert expected.settings["los"] == (1, 0, 0)
    np.testing.assert_array_equal(loaded.correlation(EDGES).xi, expected.xi)
    flags = "correlate voids.h5 --s-edges 0 3 7.5 20 41 --overwrite"
    for more in "", "--data data.txt --data-weights mass --data-velocities a b c":
        assert main(f"{flags} {more}".split()) == 0
        with h5py.File("voids_xi.h5") as file:
            np.testing.assert_array_equal(file["xi"], expected.xi)

    with pytest.raises(InputError, match="velocit"):
        loaded.correlation(EDGES, tracers=BOX_DATA[1:])
    unmoved = loaded.correlation(EDGES, tracers=BOX_DATA, as_given=True)
    assert unmoved.multipoles[0, 1] > expected.multipoles[0, 1] + 0.1
    (tmp_path / "data.txt").unlink()
    assert loaded.correlation(EDGES, auto=True).pairs.any()


def test_the_command_writes_a_flat_file_and_a_picture(tmp_path):
    finder = box_finder()
    finder.save(tmp_path / "voids.h5")
    np.save(tmp_path / "data.npy", BOX_DATA)
    flags = "--data data.npy --s-edges 0:20:5 30 --jackknife 8 --los y --barycentres --plot xi.png"
    done = cli(2, "correlate", "voids.h5", *flags.split(), cwd=tmp_path)
    assert done.returncode == 0 and "has no inverse" in done.stdout + done.stderr, done.stderr
    expected = finder.correlation([0, 5, 10, 15, 20, 30], jackknife=8, los="y", centres="barycentres")
    with h5py.File(tmp_path / "voids_xi.h5") as file:
        stored = {name: file[name][:] for name in file}  # as victor reads it
    poles = [stored[name] for name in ("monopole", "quadrupole", "hexadecapole")]
    np.testing.assert_equal(
        [stored["s"], poles, stored["covmat"]], [expected.s, list(expected.multipoles), expected.covariance]
    )
    with (
        h5py.File(TESTS / "data" / "correlation-v1.h5") as released,
        h5py.File(tmp_path / "voids_xi.h5") as file,
    ):
        assert set(released) <= set(file) and set(released.attrs) <= set(file.attrs)
    assert (tmp_path / "xi.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="exists"):
        expected.save(tmp_path / "voids_xi.h5")


@pytest.mark.parametrize(
    "options",
    [{"s_edges": edges} for edges in ([5], [3, 2], [-1, 2], [0, 70], "wide")]
    + [{"nmu": 4}, {"nmu": 10**8}, {"ells": ()}, {"ells": (0, 0)}, {"ells": (0.5,)}, {"los": "up"}]
    + [{"los": (0, 0, 0)}, {"radius_range": 7}, {"radius_range": (9, 7)}, {"jackknife": 1}, {"radii": [1.0]}]
    + [{"void_randoms": 0}, {"centres": 1000 * CENTRE[None]}, {"centres": CENTRE[None], "scaled": True}],
    ids=str,
)
def test_bad_options_are_named(box, options):
    with pytest.raises(InputError, match=next(iter(options))):
        measure(box, options)


def test_a_survey_takes_no_line_of_sight(survey):
    with pytest.raises(InputError, match="los is for a box"):
        survey.correlation(EDGES, los="z")


@needs_shared
def test_pairs_equal_corrfunc_s():
    expected = np.load(SHARED / "expected" / "corrfunc_box.npz")
    finder = surveys.box_voids(SHARED / "data" / "mr19_box.npy", 420, radii=[40], nmesh=16)
    half = len(expected["abs_mu_edges"]) - 1
    pairs = finder.correlation(expected["s_edges"], nmu=2 * half, centres=expected["centres"]).pairs
    np.testing.assert_array_equal(pairs[:, half:] + pairs[:, half - 1 :: -1], expected["pairs"])
