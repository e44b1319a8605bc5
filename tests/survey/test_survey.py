"""Survey mode: the mask, δ, sky coordinates, the catalogue's columns, and the same bits on any ranks."""

import logging
import zlib

import h5py
import numpy as np
import pytest
import scipy
from launch import SHARED, cli, needs_shared, on_ranks, python
from surveys import (
    DENSITY,
    IRREGULAR,
    Ball,
    Wedge,
    alone,
    box_voids,
    deep_voids,
    direction,
    distance,
    inside_mask,
    lognormal_box,
    nodes_of,
    placed,
    to_sky,
)

from pversus import InputError, SphericalVoids, load

SMALL = Wedge(150, 350, fall=2)
RADII = [14.0, 18, 22, 26]
OPTIONS = {"cellsize": 6, "max_radius": 26}


def small_survey():
    rng = np.random.default_rng(3)
    data = SMALL.select(placed(lognormal_box(384, 3, 3e-3), 384, SMALL)[0], rng)
    return data, SMALL.unclustered(3e-2, 4)


@pytest.fixture(scope="module")
def small():
    return small_survey()


@pytest.fixture(scope="module")
def found(small):
    """The small survey, given as unnamed columns of RA, Dec and redshift."""
    finder = alone(to_sky(small[0]), None, to_sky(small[1]), **OPTIONS)
    finder.run_voidfinding(RADII)
    assert len(finder.id) > 10
    return finder


@pytest.fixture
def logged(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("pversus"), "propagate", True)
    return caplog


def cartesian(finder):
    return np.concatenate([chunk.positions for chunk in finder._field.data.read()])


@pytest.mark.parametrize("footprint", [Ball(150), Wedge(150, 350)], ids=["sphere", "wedge"])
@pytest.mark.parametrize("ratio", [50, 10])
def test_volume_is_right_with_sparse_randoms_and_fine_cells(footprint, ratio):
    data, randoms = footprint.unclustered(DENSITY, 1), footprint.unclustered(ratio * DENSITY, 2)
    volumes = [alone(data, None, randoms, cellsize=cell, max_radius=4).volume for cell in (4, 2)]
    assert volumes == pytest.approx([footprint.volume()] * 2, rel=0.03)
    assert volumes[0] == pytest.approx(volumes[1], rel=0.005)


def test_mask_and_delta_follow_a_falling_density():
    shape = Wedge(300, 700, fall=10)
    data, randoms = shape.unclustered(10 * DENSITY, 1), shape.unclustered(10 * DENSITY, 2)
    finder = alone(data, None, randoms, cellsize=6, max_radius=6)
    assert finder.volume == pytest.approx(shape.volume(), rel=0.03)
    nodes = finder._field.grid.positions(np.arange(finder.nmesh.prod()))
    depth, inside, delta = shape.depth(nodes), inside_mask(finder).ravel(), finder.delta.ravel()
    assert inside[depth > 20].mean() > 0.999
    assert not inside[depth < -25].any()
    far = np.linalg.norm(nodes, axis=1) > 500
    # Filling the outside with the survey's mean density would make these about -0.2 and +0.2.
    assert abs(delta[inside & far & (depth < 15)].mean()) < 0.06
    assert abs(delta[inside & ~far & (depth < 15)].mean()) < 0.06


def test_mask_bridges_a_step_in_completeness():
    ball = Ball(150)
    randoms = ball.unclustered(0.04, 1)
    randoms = randoms[(randoms[:, 0] > 0) | (np.arange(len(randoms)) % 4 == 0)]
    finder = alone(randoms[::11], None, randoms, max_radius=4)
    depth = ball.depth(finder._field.grid.positions(np.arange(finder.nmesh.prod())))
    assert inside_mask(finder).ravel()[depth > 15].mean() > 0.999


def test_a_tail_too_sparse_for_the_mask_is_not_taken_for_stray_data(logged):
    core, halo = Ball(60), Ball(700)
    data, randoms = (
        np.vstack([core.unclustered(0.01 * ratio, ratio), halo.unclustered(2e-7 * ratio, ratio + 1)])
        for ratio in (1, 10)
    )
    finder = alone(data, None, randoms, cellsize=10, max_radius=10)
    assert finder.volume == pytest.approx(core.volume(), rel=0.1)
    assert "too thinly spread" in logged.text and "outside the randoms" not in logged.text


def test_randoms_without_weight_are_outside_the_mask():
    ball = Ball(150)
    randoms = ball.unclustered(0.02, 1)
    data = ball.unclustered(DENSITY, 2)
    finder = alone(data[data[:, 2] > 0], None, randoms, 1e-9 * (randoms[:, 2] > 0), max_radius=4)
    assert finder.volume == pytest.approx(ball.volume() / 2, rel=0.03)


def test_voids_far_from_the_edge_are_those_of_the_box():
    ball = Ball(330)
    box, centre = placed(lognormal_box(672, 1), 672, ball)
    expected = deep_voids(box_voids(box, 672, centre), ball)
    finder = alone(box[ball.depth(box) > 0], None, ball.unclustered(10 * DENSITY, 2))
    finder.run_voidfinding()
    assert expected > 50
    assert deep_voids(finder, ball) == pytest.approx(expected, rel=0.15)


def test_unclustered_tracers_make_no_excess_of_voids_at_the_edge():
    shape = Wedge(400, 800, holes=IRREGULAR)
    finder = alone(shape.unclustered(DENSITY, 1), None, shape.unclustered(10 * DENSITY, 2), max_radius=20)
    finder.run_voidfinding([16, 18, 20])
    depth, (depths, _) = shape.depth(finder.position), shape.sample_depths()
    interior = np.count_nonzero(depth > 40) / np.count_nonzero(depths > 40)
    assert np.count_nonzero(depth > 40) > 100
    for low, high in (0, 10), (10, 20), (20, 40):
        expected = interior * np.count_nonzero((low < depths) & (depths <= high))
        assert np.count_nonzero((low < depth) & (depth <= high)) < expected + 3 * np.sqrt(expected)


def test_delta_is_that_of_a_plain_calculation(small):
    rng = np.random.default_rng(0)
    weights = [rng.uniform(0.5, 2, len(points)) for points in small]
    finder = alone(small[0], weights[0], small[1], weights[1], dtype="f8", **OPTIONS)
    inside, shape = inside_mask(finder), tuple(finder.nmesh)
    data, randoms = np.zeros((2, *shape))
    for mesh, points, weight in zip((data, randoms), small, weights, strict=True):
        np.add.at(mesh, nodes_of(finder, points), weight)
    assert finder.volume == inside.sum() * 6**3
    radius = 4 * (4 * np.pi / 3 * len(small[1]) / finder.volume) ** (-1 / 3)
    k = np.meshgrid(*(2 * np.pi * scipy.fft.fftfreq(n, 6) for n in shape), indexing="ij", sparse=True)
    x = np.maximum(radius * np.sqrt(sum(axis**2 for axis in k)), 1e-20)
    window = np.where(x > 1e-10, 3 * (np.sin(x) - x * np.cos(x)) / x**3, 1)
    smoothed, share = (
        scipy.fft.ifftn(scipy.fft.fftn(mesh) * window).real[inside] for mesh in (randoms * inside, inside)
    )
    expected = data[inside] / (data.sum() / randoms.sum() * smoothed / share) - 1
    np.testing.assert_allclose(finder.delta[inside], expected, atol=1e-8)
    assert not finder.delta[~inside].any()


def test_catalogue_has_sky_positions_and_mask_fractions(found, tmp_path):
    ra, dec, z, fraction = (found.columns[name] for name in ("ra", "dec", "redshift", "mask_fraction"))
    assert ((ra >= 0) & (ra < 360)).all() and ra.min() < 30 and ra.max() > 330
    position = direction(ra, dec) * np.array([distance(one) for one in z])[:, None]
    np.testing.assert_allclose(position, found.position, atol=1e-3)

    inside = inside_mask(found)
    assert inside[nodes_of(found, found.position)].all()
    tree = scipy.spatial.cKDTree(found._field.grid.positions(np.flatnonzero(inside)))
    counted = tree.query_ball_point(found.position, found.radius * (1 + 5e-7), return_length=True)
    lengths = 6 * np.linalg.norm(np.mgrid[-20:21, -20:21, -20:21], axis=0)
    np.testing.assert_array_equal(fraction, counted / [(lengths <= r).sum() for r in found.radius])
    assert fraction.min() < 0.95 and fraction.max() == 1

    found.save(tmp_path / "voids.h5")
    result = load(tmp_path / "voids.h5")
    assert result.settings["omega_m"] == 0.31 and not result.periodic
    np.testing.assert_array_equal(result.columns["mask_fraction"], fraction)
    points = np.vstack([np.column_stack([ra, dec, z]), [180, 0, 0.1], [0, 0, 5]])
    expected = np.append(found.void_of(found.position), [0, 0])
    assert expected[:-2].all()
    np.testing.assert_array_equal(found.void_of(points, sky=True), expected)
    np.testing.assert_array_equal(result.void_of(points, sky=True), expected)
    with pytest.raises(InputError, match="is not RA, Dec"):
        result.void_of([[0, 120, 0.1]], sky=True)


def test_every_kind_of_distance_gives_the_same_positions(small):
    data, randoms = small[0][::10], small[1][::10]
    skies = [to_sky(points, 0.25) for points in (data, randoms)]
    z = np.linspace(0.04, 0.13, 400)
    table = [distance(one, 0.25) for one in z]

    def limited(redshift):
        assert np.min(redshift) > z[0] and np.max(redshift) < z[-1]
        return np.interp(redshift, z, table)

    def run(third=lambda sky, points: sky[:, 2], name="Z", **options):
        pairs = zip(skies, (data, randoms), strict=True)
        arrays = [np.column_stack([sky[:, :2], third(sky, points)]) for sky, points in pairs]
        finder = alone(arrays[0], None, arrays[1], None, ["RA", "DEC", name], cellsize=10, **options)
        np.testing.assert_allclose(cartesian(finder), data, atol=2e-3)
        finder.run_voidfinding([20], -0.5)
        return finder

    assert run(omega_m=0.25).settings["omega_m"] == 0.25
    assert run(cosmology=limited).settings["cosmology"] == "the function limited"
    run(cosmology=lambda redshift: distance(float(redshift), 0.25))
    run(lambda sky, points: sky[:, 2] * 299792.458, "CZ", cosmology=limited)
    plain = run(lambda sky, points: np.linalg.norm(points, axis=1), "DISTANCE")
    assert list(plain.columns) == ["ra", "dec", "mask_fraction"]
    with pytest.raises(InputError, match="not found from redshifts"):
        plain.profiles(tracers=skies[0])
    with pytest.raises(InputError, match="found from redshifts"):
        plain.void_of(skies[0], sky=True)

    cosmology = pytest.importorskip("astropy.cosmology").FlatLambdaCDM(H0=60, Om0=0.25)
    run(cosmology=cosmology)
    with pytest.raises(InputError, match="in Mpc, not Mpc/h"):
        run(cosmology=cosmology.comoving_distance)


def test_a_survey_round_the_pole_and_the_observer():
    ball = Ball(120)
    data, randoms = to_sky(ball.unclustered(1e-3, 1)), to_sky(ball.unclustered(0.02, 2))
    data[:4, :2] = [[0, 90], [360, -90], [360, 0], [0, 0]]
    finder = alone(data, None, randoms, None, "RA DEC Z", max_radius=12)
    assert finder.volume == pytest.approx(ball.volume(), rel=0.03)
    assert np.isfinite(finder.delta).all()


def test_a_larger_radius_only_adds_empty_cells(small):
    finder = alone(small[0], None, small[1], cellsize=6, max_radius=10)
    volume, nmesh, nodes = finder.volume, finder.nmesh, finder._field.grid.positions
    masked = nodes(np.flatnonzero(inside_mask(finder)))
    finder.run_voidfinding([40, 70], 0.0)
    assert (finder.nmesh > nmesh).all() and (finder.cellsize == 6).all() and finder.volume == volume
    np.testing.assert_array_equal(finder._field.grid.positions(np.flatnonzero(inside_mask(finder))), masked)
    assert (np.abs(masked - finder.boxcenter) + 70 < finder.boxsize / 2).all()
    labels = finder.cell_membership
    assert labels.any() and not (labels[-1].any() or labels[:, -1].any() or labels[:, :, -1].any())


def test_a_given_box_stands_until_it_is_too_small(small, logged):
    finder = alone(small[0], None, small[1], nmesh=55, boxsize=440, boxcenter=[235, 0, 0])
    finder.run_voidfinding([20])
    assert finder.nmesh.tolist() == [55] * 3 and finder.boxcenter.tolist() == [235, 0, 0]
    assert "adding empty cells" not in logged.text
    volume = finder.volume
    finder.run_voidfinding([60])
    assert finder.nmesh[1] > 55 and (finder.cellsize == 8).all() and finder.volume == volume
    assert "adding empty cells" in logged.text
    finder = alone(small[0], None, small[1], nmesh=[40, 60, 50], max_radius=30)
    assert finder.nmesh.tolist() == [40, 60, 50] and np.ptp(finder.cellsize) < 1e-12


def test_a_saved_mesh_gives_the_same_voids(small, found, tmp_path):
    alone(to_sky(small[0]), None, to_sky(small[1]), save_mesh=tmp_path / "mesh.h5", **OPTIONS)
    again = alone(delta_mesh=tmp_path / "mesh.h5")
    again.run_voidfinding(RADII)
    assert again.volume == found.volume
    np.testing.assert_array_equal(again.position, found.position)
    np.testing.assert_array_equal(again.columns["mask_fraction"], found.columns["mask_fraction"])
    with pytest.raises(InputError, match="room for radii up to"):
        again.run_voidfinding([60])


def test_resizing_and_profiles_count_against_the_randoms(small, tmp_path):
    skies = [to_sky(points) for points in small]
    finder = alone(skies[0], None, skies[1], **OPTIONS)
    finder.run_voidfinding(RADII, config_space_resizing=True)
    data, randoms = (
        np.array(
            [
                scipy.spatial.cKDTree(points).query_ball_point(finder.position, r, return_length=True)
                for r in RADII
            ]
        )
        / len(points)
        for points in small
    )
    assert len(finder.id) > 10
    np.testing.assert_array_equal(finder.radius, ((data < 0.2 * randoms).T * RADII).max(axis=1))

    own = finder.profiles(r_max=2, nbins=4)
    assert own.delta[0, 0] < -0.8 and abs(own.delta[0, -1]) < 0.3
    finder.save(tmp_path / "voids.h5")
    saved = load(tmp_path / "voids.h5").profiles(skies[0], randoms=skies[1], r_max=2, nbins=4)
    np.testing.assert_allclose(saved.delta, own.delta, atol=1e-9)
    np.testing.assert_allclose(
        finder.profiles(r_max=2, nbins=4, tracers=skies[0]).delta, own.delta, atol=1e-9
    )


def fingerprint(finder):
    """The planes' checksums, and what rank 0 has of the voids."""
    planes = [
        zlib.crc32(a.tobytes() + b.tobytes()) for a, b in zip(finder.delta, inside_mask(finder), strict=True)
    ]
    columns = finder.columns or {}
    voids = [finder.position, finder.radius, *columns.values()] if columns else []
    return planes, [finder.volume, *(values.tolist() for values in voids)]


def weighted_run(folder, cellsize):
    finder = SphericalVoids(
        f"{folder}/data.npy", None, f"{folder}/randoms*.npy", cellsize=cellsize, max_radius=30
    )
    finder.run_voidfinding([cellsize, 26, 30], -0.5)
    return fingerprint(finder)


@pytest.mark.parametrize(("cellsize", "ranks"), [(6, 3), (26, 15)], ids=["uneven", "thin-and-empty"])
def test_same_bits_on_any_ranks(small, tmp_path, cellsize, ranks):
    rng = np.random.default_rng(0)
    for name, points in zip(
        ["data", "randoms0", "randoms1"], [small[0], *np.split(small[1], [999])], strict=True
    ):
        np.save(tmp_path / f"{name}.npy", np.column_stack([to_sky(points), rng.uniform(0.1, 3, len(points))]))
    planes, voids = weighted_run(tmp_path, cellsize)
    results = on_ranks(ranks, weighted_run, tmp_path, cellsize)
    assert len(voids[1]) > 3 and (ranks == 3 or not results[-1][0])
    assert [plane for result in results for plane in result[0]] == planes
    assert results[0][1] == voids


def refusals():
    ball = Ball(100)
    data, randoms = ball.unclustered(1e-3, 1), ball.unclustered(0.02, 2)
    skies = to_sky(data), to_sky(randoms)
    cases = {
        "Their Cartesian x runs from": (data + [60, 0, 0], randoms, {}),
        "% of the data lie outside the randoms": (data, randoms[ball.depth(randoms) < 50], {}),
        "randoms swapped": (randoms, data, {}),
        "at least 1,000 are needed": (data[:20], randoms[:500], {}),
        "outside the box of": (data, randoms, {"boxsize": 150}),
        "nmesh of at least 8": (data, randoms, {"nmesh": 4}),
        "are the positions in Mpc/h": (data * 1e6, randoms * 1e6, {}),
        "not enough memory": (data, randoms, {"cellsize": 0.01}),
        "omega_m must be above 0": (*skies, {"omega_m": 31}),
        "not both": (*skies, {"omega_m": 0.3, "cosmology": np.sqrt}),
        "must be an astropy cosmology": (*skies, {"cosmology": "Planck18"}),
        "rise with redshift": (*skies, {"cosmology": np.cos}),
        "cosmology failed": (*skies, {"cosmology": lambda z: {}[0]}),
    }
    messages = {}
    for expected, (positions, unclustered, options) in cases.items():
        with pytest.raises(InputError) as caught:
            SphericalVoids(positions, None, unclustered, **{"max_radius": 10, **options})
        messages[expected] = str(caught.value)
    return messages


def test_bad_surveys_are_refused_on_every_rank():
    first, *others = on_ranks(3, refusals)
    assert others == [first, first]
    for expected, message in first.items():
        assert expected in message


def test_sparse_randoms_get_a_warning_with_the_number_needed(small, logged):
    data = np.random.default_rng(0).permutation(small[0])[:5000]  # the first rows are a slab
    alone(data, None, small[1][:50_000], **OPTIONS)
    assert not [record for record in logged.records if record.levelno >= logging.WARNING]
    alone(data, None, small[1][:15_000], **OPTIONS)
    assert "50,000 or more are needed" in logged.text
    finder = alone(data, None, small[1][:50_000], rand_sm_frac=0, **OPTIONS)
    assert "raise rand_sm_frac" in logged.text and np.isfinite(finder.delta).all()


LISTING = """
import numpy as np
from pversus import SphericalVoids

data = np.load("data.npy")
randoms = np.load("randoms.npy")
vf = SphericalVoids(data_positions=data, random_positions=randoms, cellsize=4)
vf.run_voidfinding(np.arange(25, 62, 2), void_delta=-0.8, void_overlap=True, void_merge=0.9)
vf.cell_membership
if vf.position is not None:
    print(len(vf.radius), vf.position.tolist(), vf.radius.tolist(), vf.size_function.tolist())
"""


def test_the_papers_listing_runs_alone_and_under_the_launcher(tmp_path):
    ball = Ball(180)
    box = lognormal_box(400, 2) - 200
    np.save(tmp_path / "data.npy", box[ball.depth(box) > 0])
    np.save(tmp_path / "randoms.npy", ball.unclustered(20 * DENSITY, 1))
    one, three = (python(ranks, "-c", LISTING, cwd=tmp_path) for ranks in (None, 3))
    assert one.returncode == three.returncode == 0, one.stderr + three.stderr
    assert int(one.stdout.split()[0]) > 5 and one.stdout == three.stdout


@needs_shared
def test_mr19_survey_is_identical_on_1_3_and_16_ranks(tmp_path):
    data, randoms = (SHARED / "data" / f"mr19_survey_{name}.fits" for name in ("galaxies", "randoms"))
    contents = []
    for ranks in 1, 3, 16:
        output, mesh = tmp_path / f"voids{ranks}.h5", tmp_path / f"mesh{ranks}.h5"
        flags = "--cellsize", 2.5, "--radii", "10:24:2", "--mesh", mesh, "-o", output
        done = cli(ranks, "find", "--data", data, "--random", randoms, *flags)
        assert done.returncode == 0, done.stderr
        with h5py.File(output) as voids, h5py.File(mesh) as saved:
            contents.append({name: item[...] for name, item in [*voids["voids"].items(), *saved.items()]})
    for other in contents[1:]:
        np.testing.assert_equal(other, contents[0])
    result = load(output)
    assert len(result.id) > 50
    assert contents[0]["mask"][nodes_of(result, result.position)].all()
    assert result.columns["redshift"].min() > 0.0195 and result.columns["redshift"].max() < 0.0675
