"""Regions measured as one sample, against every pair of each; and the warnings of a correlation function."""

import dataclasses
import itertools

import h5py
import numpy as np
import pytest
import surveys
from few_mask_points import few_mask_points
from launch import TESTS, on_ranks
from mpi4py import MPI
from test_correlation import BOX, CENTRE, box_finder, multipoles, pairs_by_centre, randoms_of, share, weighted

from pversus import InputError, SphericalVoids, combine, load
from pversus.measure import jackknife

EDGES = np.array([8, 20, 30, 41])
OPTIONS = {"nmu": 5, "jackknife": 6, "void_randoms": 4}
NORTH, SOUTH = surveys.Wedge(150, 300, holes=((0, 0, 6),)), surveys.Wedge(150, 250, holes=())
CAPS = [  # with unequal sizes, ratios of randoms and scales of weight
    [weighted(NORTH.unclustered(n, seed), seed) for n, seed in ((3e-4, 3), (3e-3, 4))],
    [weighted(SOUTH.unclustered(n, seed), seed) * [-1, 1, 1, 3] for n, seed in ((3e-4, 5), (6e-3, 6))],
]


@pytest.fixture(scope="module", autouse=True)
def quick_masks():
    with few_mask_points():
        yield


def cap_finders(threads=1):
    finders = []
    for data, randoms in (map(share, cap) for cap in CAPS):
        catalogues = data[:, :3], data[:, 3], randoms[:, :3], randoms[:, 3]
        finders.append(SphericalVoids(*catalogues, cellsize=8, max_radius=24, threads=threads))
        finders[-1].run_voidfinding([20, 22, 24], void_delta=-0.6)
    return finders


@pytest.fixture(scope="module")
def caps():
    return cap_finders()


def direct_counts(finder, catalogues, least_radius):
    """By name: the pairs of each centre, the centres' jackknife regions, and the partners' weight."""
    kept = finder.position[finder.radius >= least_radius]
    voids = np.column_stack([kept, np.ones(len(kept))])
    centres = {"d": voids, "r": randoms_of(finder, voids, 4)}
    regions = np.split(jackknife.equal_regions(np.vstack(list(centres.values()))[:, :3], 6), [len(voids)])
    return {
        a + b: (pairs_by_centre(rows[:, :3], rows[:, 3], points, EDGES), region, points[:, 3].sum())
        for (a, rows), region in zip(centres.items(), regions, strict=True)
        for b, points in zip("dr", catalogues, strict=True)
    }


def as_one_sample(counted, left_out=None):
    numerator = denominator = 0
    for cap, counts in enumerate(counted):
        kept = {name: [(cap, k) != left_out for k in region] for name, (_, region, _) in counts.items()}
        n = {name: pairs[kept[name]].mean(axis=0) / total for name, (pairs, _, total) in counts.items()}
        weight = sum(kept["dd"]) * counts["dd"][2]
        numerator += weight * (n["dd"] - n["dr"] - n["rd"] + n["rr"])
        denominator += weight * n["rr"]
    return numerator / denominator


@pytest.mark.parametrize("cut", [None, "median"])
def test_caps_match_direct_counts(caps, cut):
    medians = [np.median(cap.radius) for cap in caps]
    counted = list(map(direct_counts, caps, CAPS, medians if cut else [0, 0]))
    found = combine(caps).correlation(EDGES, radius_range=cut, **OPTIONS)
    np.testing.assert_allclose(found.xi, as_one_sample(counted), atol=1e-8)
    samples = [
        multipoles(as_one_sample(counted, part)).ravel() for part in itertools.product((0, 1), range(6))
    ]
    expected = 11 * np.cov(samples, rowvar=False, bias=True)
    np.testing.assert_allclose(found.covariance, expected, rtol=1e-3, atol=1e-6)
    for name, cap in itertools.product(["dd", "dr", "rd", "rr"], (0, 1)):
        pairs, _, total = counted[cap][name]
        np.testing.assert_allclose(found.pair_counts[name][cap], pairs.sum(axis=0), rtol=1e-10)
        assert found.normalisations[name][cap] == pytest.approx(len(pairs) * total, rel=1e-10)
    np.testing.assert_array_equal(found.pairs, found.pair_counts["dd"].sum(axis=0))
    assert found.settings["regions"] == 12
    assert (found.settings["voids"] < sum(len(cap.id) for cap in caps)) == bool(cut)
    assert found.settings.get("median_radius") == (cut and tuple(medians))


def test_one_region_is_its_own_sample_and_one_without_voids_adds_nothing(caps):
    alone = caps[0].correlation(EDGES, **OPTIONS)
    np.testing.assert_equal(vars(combine(caps[:1]).correlation(EDGES, **OPTIONS)), vars(alone))
    largest = sorted(caps, key=lambda cap: cap.radius.max())
    options = OPTIONS | {"radius_range": (np.nextafter(largest[0].radius.max(), 99), 99), "jackknife": 0}
    expected = largest[1].correlation(EDGES, **options)
    assert np.isfinite(expected.xi).any()
    np.testing.assert_array_equal(combine(caps).correlation(EDGES, **options).xi, expected.xi)


def test_counts_and_volumes_add(caps):
    both = combine(caps)
    np.testing.assert_array_equal(both.counts, caps[0].counts + caps[1].counts)
    mean = sum(cap.size_function[1] * cap.volume for cap in caps) / both.volume
    np.testing.assert_allclose(both.size_function[1], mean)
    *each, found = (one.survey_size_function(distance_edges=[150, 220, 300]) for one in (*caps, both))
    assert found.counts.any()
    np.testing.assert_array_equal(found.counts, each[0].counts + each[1].counts)
    np.testing.assert_array_equal(found.density, found.counts / (each[0].volume + each[1].volume))


def test_boxes_add_their_pairs_and_their_covariances():
    rng = np.random.default_rng(7)
    boxes = [
        surveys.alone(rng.uniform(0, side, (n, 3)), boxsize=side, cellsize=5)
        for side, n in ((100, 2000), (90, 3000))
    ]
    for box in boxes:
        box.run_voidfinding([7, 8, 10], void_delta=-0.6)
    *each, found = (one.correlation(EDGES, nmu=5, jackknife=8) for one in (*boxes, combine(boxes)))
    weights = np.array([len(box.id) * n / box.volume for box, n in zip(boxes, (2000, 3000), strict=True)])
    shares = weights / weights.sum()
    np.testing.assert_allclose(found.xi, shares[0] * each[0].xi + shares[1] * each[1].xi, atol=1e-12)
    expected = shares[0] ** 2 * each[0].covariance + shares[1] ** 2 * each[1].covariance
    np.testing.assert_allclose(found.covariance, expected, atol=1e-14)


def test_a_box_counts_again_only_along_another_axis_of_redshift_space():
    rng = np.random.default_rng(8)
    points, velocities = rng.uniform(0, 60, (500, 3)), rng.normal(0, 300, (500, 3))
    moved = {"rsd": True, "redshift": 0.5, "omega_m": 0.3, "data_velocities": velocities}

    def searched(points, **options):
        box = SphericalVoids(points, boxsize=60, cellsize=5, max_radius=10, **options)
        box.run_voidfinding([10], void_delta=-0.6)
        return box

    plain, along_z = searched(points), searched(points, **moved)
    assert combine([along_z, searched(points, **moved, los="x")]).volume == 2 * plain.volume
    for other in {"los": "x"}, {"data_weights": rng.uniform(1, 2, 500)}, {"q_par": 0.99}:
        with pytest.raises(InputError, match="the same tracers"):
            combine([plain, searched(points, **other)])
    with pytest.raises(InputError, match="differ in `rsd`"):
        combine([along_z, searched(points[1:])])


def measure_caps():
    both = combine(cap_finders(threads=1 + MPI.COMM_WORLD.rank % 2))
    with few_mask_points():
        found = [
            both.correlation(EDGES, **OPTIONS, **more)
            for more in ({"radius_range": "median"}, {"auto": True})
        ]
        found.append(both.survey_size_function())
    with pytest.raises(InputError, match="one for each"):  # on every rank, though only the first has rows
        both.correlation(EDGES, centres=np.zeros((5, 3)) if MPI.COMM_WORLD.rank == 0 else None)
    return list(map(dataclasses.asdict, found))


def test_any_ranks_and_threads_give_the_same_bits():
    serial = measure_caps()
    for found in on_ranks(3, measure_caps):
        np.testing.assert_equal(found, serial)


def test_the_command_and_files_give_the_finders_numbers(caps, tmp_path, monkeypatch):
    from routes import as_flags, command  # it loads astropy, which the launched ranks can do without

    monkeypatch.chdir(tmp_path)
    for name, cap, (data, randoms) in zip("NS", caps, CAPS, strict=True):
        cap.save(f"{name}.h5")
        np.save(f"data_{name}.npy", data)
        np.save(f"randoms_{name}.npy", randoms)
    both = combine(caps)
    expected = both.correlation(EDGES, radius_range=("median", np.inf), **OPTIONS)
    files = {"tracers": ["data_N.npy", "data_S.npy"], "randoms": ["randoms_N.npy", "randoms_S.npy"]}
    loaded = combine(["N.h5", load("S.h5")]).correlation(EDGES, radius_range="median", **OPTIONS, **files)
    np.testing.assert_equal([loaded.xi, loaded.covariance], [expected.xi, expected.covariance])
    flags = as_flags({"s_edges": EDGES.tolist(), "radius_range": ("median", "inf"), **OPTIONS})
    with pytest.raises(InputError, match="--data belongs to one catalogue"):
        command("correlate", "N.h5", "S.h5", *flags, "--data", "data_N.npy")
    command("correlate", "N.h5", "S.h5", *flags, "--data", *files["tracers"], "--random", *files["randoms"])
    with h5py.File("N_S_xi.h5") as file:
        stored = {name: file[name][:] for name in file}
        assert "tracer_record_2" in file.attrs and list(file.attrs["radius_range"]) == ["median", "inf"]
    np.testing.assert_equal(
        [stored[name] for name in ("xi", "covmat", "counts", "dn_dlnr", "volume")],
        [expected.xi, expected.covariance, both.counts, both.size_function[1], [both.volume]],
    )
    n = {name: stored[name] / stored[f"{name}_norm"][:, None, None] for name in ("dd", "dr", "rd", "rr")}
    numerator, rr = np.tensordot(stored["dd_norm"], [n["dd"] - n["dr"] - n["rd"] + n["rr"], n["rr"]], (0, 1))
    np.testing.assert_allclose(numerator / rr, expected.xi, atol=1e-12)


def test_regions_that_are_not_one_sample_are_refused(caps):
    north, south = cap_finders()
    both = combine([north, south])
    south.run_voidfinding([20, 22, 24], void_delta=-0.5)
    for attempt, reason in [
        (lambda: both.correlation(EDGES), "void_delta"),
        (lambda: combine([north, caps[0]]), "the same tracers"),
        (lambda: combine([north, box_finder()]), "a box"),
        (lambda: combine([TESTS / "data" / "result-v1.h5"] * 2), "the same tracers"),
        (lambda: combine(caps).correlation(EDGES, pair_weights=TESTS / "data" / "result-v1.h5"), "is a file"),
        (lambda: combine("N.h5"), "a list"),
        (lambda: combine([]), "one or more"),
        (lambda: combine(caps).correlation(EDGES, pair_weights=CAPS[0][0][:, 3]), "one for each"),
    ]:
        with pytest.raises(InputError, match=reason):
            attempt()
    with pytest.raises(TypeError, match="jacknife"):
        combine(caps).correlation(EDGES, jacknife=3)


@pytest.fixture
def warnings_of(caplog, monkeypatch):
    monkeypatch.setattr("pversus.log.logger.propagate", True)

    def said(finder, *arguments, **options):
        caplog.clear()
        finder.correlation(*arguments, **options)
        return " ".join(one.message for one in caplog.records if one.levelname == "WARNING")

    return said


def test_empty_bins_and_a_poor_jackknife_are_warned_of(caps, warnings_of):
    quiet = {"nmu": 3, "ells": 0, "jackknife": 9}
    assert warnings_of(caps[0], EDGES, **quiet) == ""
    assert "NaN in 1 bin(s) between s = 0 and 0.5" in warnings_of(caps[0], [0, 0.5, 30], **quiet)
    assert "2.3 times too large" in warnings_of(caps[0], EDGES, **quiet | {"jackknife": 8})
    assert "no inverse" in warnings_of(caps[0], EDGES, **quiet | {"jackknife": 5})
    assert warnings_of(combine(caps), EDGES, **quiet | {"jackknife": 5}) == ""


def test_pair_weights_on_only_one_of_a_survey_s_catalogues_are_warned_of(caps, warnings_of):
    for name, role in ("pair_weights", "data"), ("random_pair_weights", "randoms"):
        assert f"weighs only the {role}" in warnings_of(caps[1], EDGES, **OPTIONS, **{name: 1})
    assert "weighs only" not in warnings_of(caps[1], EDGES, **OPTIONS, pair_weights=1, random_pair_weights=1)


def test_the_lattice_s_bias_is_warned_of_at_its_true_size(warnings_of):
    finder, rng = box_finder(), np.random.default_rng(0)
    nodes = np.indices(finder.nmesh).reshape(3, -1).T * finder.cellsize + CENTRE - BOX / 2
    options = {"s_edges": [3, 7, 11, 15], "auto": True, "jackknife": 0, "nmu": 400}
    found = finder.correlation(**options, centres=nodes)  # all the nodes have no clustering but the lattice's
    errors = np.sqrt(2 * np.outer([1, 5, 9], 1 / found.pairs.sum(axis=1)))
    said = warnings_of(finder, **options, centres=nodes)
    assert float(said.split("by up to ")[1].split()[0]) == pytest.approx(
        np.abs(found.multipoles / errors).max(), 0.03
    )
    assert warnings_of(finder, **options, centres=nodes + rng.uniform(-2, 2, nodes.shape)) == ""
    assert warnings_of(finder, **options | {"s_edges": [10, 30, 50]}) == ""
