"""Velocity profiles, against a sum over every pair of a centre and a tracer."""

import itertools
import json
import logging
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest
import surveys
from launch import TESTS, on_ranks
from matplotlib.figure import Figure
from mpi4py import MPI

from pversus import InputError, SphericalVoids, cli, load

BOX, CENTRE = np.array([100.0, 64.0, 90.0]), np.array([10.0, -40.0, 0.0])
GEOMETRY = {"boxsize": BOX, "boxcenter": CENTRE, "nmesh": (20, 16, 18)}
EDGES = np.array([0, 3, 7.5, 20, 41])  # over half the shortest side
NAMES = "X", "Y", "Z", "VX", "VY", "VZ", "W"
RECONSTRUCTION = {"recon_args": {"f": 0.8, "bias": 2.0, "los": "z"}}
RSD = {"rsd": True, "redshift": 0.5}


def catalogue(rows, seed):
    rng = np.random.default_rng(seed)
    positions = CENTRE + rng.uniform(-0.5, 0.5, (rows, 3)) * BOX
    return positions, rng.normal([40, -90, 10], [200, 300, 400], (rows, 3)), rng.uniform(0.1, 3, rows)


POSITIONS, VELOCITIES, WEIGHTS = catalogue(1500, 1)
CASES = {
    "plain": {},
    "oblique": {"los": (1, -2, 0.5), "r_edges": EDGES[1:]},
    "some": {"los": "x", "radius_range": (7, 9)},
    "median": {"radius_range": "median"},
    "nearly the box": {"r_edges": [10, 30, 63.9]},
}


def direct_sum(centres, positions, velocities, weights=None, r_edges=EDGES, los=(0, 0, 1), box=BOX):
    """The pairs, the radial velocity and the dispersion, from their definitions."""
    los = np.eye(3)["xyz".index(los)] if isinstance(los, str) else np.divide(los, np.linalg.norm(los))
    shifts = np.array(list(itertools.product((0, 1), repeat=3))) * box
    offsets, tracer = [], []
    for centre in centres:
        images = ((positions - centre) % box)[:, None] - shifts  # all that lie within one side
        rows, shift = np.nonzero(np.square(images).sum(axis=2) < r_edges[-1] ** 2)
        offsets.append(images[rows, shift])
        tracer.append(rows)
    offset, tracer = np.concatenate(offsets), np.concatenate(tracer)
    r, v = np.linalg.norm(offset, axis=1), velocities[tracer]
    w, direction = (
        np.ones(len(r)) if weights is None else weights[tracer],
        offset / np.maximum(r, 1e-99)[:, None],
    )
    found = np.full((3, len(r_edges) - 1), np.nan)
    for shell, (low, high) in enumerate(itertools.pairwise(r_edges)):
        at = (low <= r) & (r < high)
        found[0, shell] = w[at].sum()
        if at.any():
            found[1, shell] = radial = np.average((v[at] * direction[at]).sum(axis=1), weights=w[at])
            rest = v[at] @ los - radial * direction[at] @ los
            found[2, shell] = np.sqrt(np.average(rest**2, weights=w[at]))
    return found


def numbers(found):
    return np.array([found.pairs, found.radial, found.dispersion])


def assert_sums(found, expected):
    """Each squared velocity is cut to a multiple of 2**-26 (km/s)², and numpy's own sums are rounded."""
    np.testing.assert_allclose(found.pairs, expected[0], rtol=1e-12)
    np.testing.assert_allclose(found.radial, expected[1], rtol=1e-12, atol=1e-11)
    np.testing.assert_allclose(found.dispersion**2, expected[2] ** 2, rtol=1e-12, atol=2**-26 + 1e-9)


def write_table(path, positions=POSITIONS, velocities=VELOCITIES, weights=WEIGHTS, names=NAMES):
    with h5py.File(path, "w") as file:
        file.update(dict(zip(names, [*positions.T, *velocities.T, weights], strict=True)))
    return str(path)


def searched(*inputs, **options):
    finder = SphericalVoids(*inputs, **GEOMETRY | options)
    finder.run_voidfinding([7, 8, 10], void_delta=-0.6)
    return finder


def reloaded(finder, path):
    finder.save(path)
    return load(path)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("velocities")


@pytest.fixture(scope="module")
def box(folder):
    finder = searched(write_table(folder / "tracers.h5"), "W")
    finder.save(folder / "voids.h5")
    return finder


@pytest.fixture
def warnings(caplog):
    logger = logging.getLogger("pversus")
    logger.addHandler(caplog.handler)
    yield lambda: " ".join(record.getMessage() for record in caplog.records if record.levelname == "WARNING")
    logger.removeHandler(caplog.handler)


@pytest.mark.parametrize("case", CASES)
def test_equal_to_a_direct_sum(box, case):
    options = {"r_edges": EDGES} | CASES[case]
    found, limits = box.velocity_profiles(**options), options.pop("radius_range", (0, np.inf))
    low, high = (np.median(box.radius), np.inf) if limits == "median" else limits
    centres = box.position[(low <= box.radius) & (box.radius < high)]
    assert found.settings["voids"] == len(centres) > 2
    assert (len(centres) < len(box.radius)) == (case in ("some", "median"))
    assert_sums(found, direct_sum(centres, POSITIONS, VELOCITIES, WEIGHTS, **options))
    np.testing.assert_array_equal(found.r, np.convolve(options["r_edges"], [0.5, 0.5], "valid"))


def test_the_pairs_are_those_of_the_correlation(box):
    pairs = box.correlation(EDGES, nmu=6, jackknife=0).pairs.sum(axis=1)
    np.testing.assert_allclose(box.velocity_profiles(EDGES).pairs, pairs, rtol=1e-11)


def test_cuts_keep_velocities_from_any_source_with_their_rows(tmp_path):
    names = (*NAMES[:3], "A", "B", "C", "W")
    finder = searched(write_table(tmp_path / "named.h5", names=names), "W", select="W > 0.5")
    kept, with_a_hole = WEIGHTS > 0.5, np.where(WEIGHTS[:, None] > 0.5, VELOCITIES, np.nan)
    expected = direct_sum(finder.position, POSITIONS[kept], VELOCITIES[kept], WEIGHTS[kept])
    np.save(tmp_path / "v.npy", VELOCITIES)
    with h5py.File(tmp_path / "slow.h5", "w") as file:
        file["Velocity"] = VELOCITIES * 1000
        file["Velocity"].attrs["units"] = "m/s"
    for source in "A B C", ["A", "B", "C"], with_a_hole, tmp_path / "v.npy", tmp_path / "slow.h5":
        assert_sums(finder.velocity_profiles(EDGES, data_velocities=source), expected)
    whole = finder.velocity_profiles(EDGES, data_velocities="A B C", as_given=True, weights=1)
    assert_sums(whole, direct_sum(finder.position, POSITIONS, VELOCITIES))
    with pytest.raises(InputError, match="has no velocities under any usual name, such as VX VY VZ. "):
        finder.velocity_profiles(EDGES)


def test_unnamed_columns_that_are_velocities_get_no_warning(tmp_path, warnings, caplog):
    np.savetxt(path := tmp_path / "tracers.txt", np.hstack([POSITIONS, VELOCITIES]))
    np.save(tmp_path / "v.npy", VELOCITIES)
    result = reloaded(searched(path), tmp_path / "voids.h5")
    expected = direct_sum(result.position, POSITIONS, VELOCITIES)
    for source, is_unread in ("col4 col5 col6", False), (tmp_path / "v.npy", True):
        caplog.clear()
        assert_sums(result.velocity_profiles(EDGES, data_velocities=source), expected)
        assert ("only the first three are read" in warnings()) == is_unread


def test_other_tracers_and_other_centres(box, tmp_path):
    matter, centres = catalogue(900, 2), catalogue(20, 3)[0]
    path = write_table(tmp_path / "matter.h5", *matter, names=("P", "Q", "R", *NAMES[3:]))
    found = box.velocity_profiles(EDGES, tracers=path, data_cols=["P", "Q", "R"], weights="W*W")
    assert_sums(found, direct_sum(box.position, *matter[:2], matter[2] ** 2))
    single = [part.astype(np.float32) for part in matter[:2]]
    options = {"centres": centres, "radii": np.arange(1.0, 21), "radius_range": (0, "median")}
    found = box.velocity_profiles(EDGES, tracers=single[0], data_velocities=single[1], **options)
    assert_sums(found, direct_sum(centres[:10], *(part.astype(float) for part in single)))
    assert found.settings["median_radius"] == (10.5,)


def test_a_linear_outflow(box):
    rng, rate, scatter, edges = np.random.default_rng(4), 7.0, 50.0, np.arange(0, 31.0, 6)
    centre = CENTRE + BOX / 2 - 1  # its shells cross every face
    offsets = rng.uniform(-32, 32, (100_000, 3))
    velocities = rate * offsets + rng.normal(0, scatter, offsets.shape)
    found = box.velocity_profiles(
        edges, tracers=centre + offsets, data_velocities=velocities, centres=[centre]
    )
    mean, square = (3 / (3 + n) * np.diff(edges ** (3 + n)) / np.diff(edges**3) for n in (1, 2))
    sigma = np.sqrt(scatter**2 + rate**2 * (square - mean**2) / 3)
    assert (abs(found.radial - rate * mean) < 4 * sigma / np.sqrt(found.pairs)).all()
    assert (abs(found.dispersion - sigma) < 4 * sigma / np.sqrt(2 * found.pairs)).all()


def test_a_tracer_at_the_centre_or_on_an_edge_and_an_empty_shell(box):
    offsets, velocities = (
        np.array([[0, 0, 0], [0, 0, 2.0], [4, 0, 0]]),
        np.array([[5, 6, 7.0], [1, 2, 3], [9, 9, 9]]),
    )
    options = {"tracers": CENTRE + offsets, "data_velocities": velocities, "centres": [CENTRE]}
    found = box.velocity_profiles([0, 1, 2, 4], **options)
    np.testing.assert_array_equal(numbers(found), [[1, 0, 1], [0, np.nan, 3], [7, np.nan, 0]])


def test_no_voids(box, warnings):
    found = box.velocity_profiles(EDGES, radius_range=(50, 60))
    assert not found.pairs.any() and np.isnan(numbers(found)[1:]).all() and found.settings["voids"] == 0
    assert "no void is in radius_range" in warnings()


@pytest.mark.parametrize("scale", [1e-290, 1.0, 1e290])
def test_no_sum_overflows(box, scale):
    """The heaviest and fastest tracers, crowded round crowded centres."""
    rng = np.random.default_rng(5)
    positions, centres = CENTRE + 5 + rng.random((300, 3)), CENTRE + rng.random((100, 3))
    velocities, weights = rng.uniform(-173_000, -172_000, (300, 3)), scale * rng.uniform(1.9, 1.999, 300)
    options = {"r_edges": [0, 20], "los": (1, 1, 1)}
    found = box.velocity_profiles(
        tracers=positions, weights=weights, data_velocities=velocities, centres=centres, **options
    )
    assert_sums(found, direct_sum(centres, positions, velocities, weights, **options))
    assert found.radial[0] < -290_000


def test_negative_weights(box):
    found = box.velocity_profiles(EDGES[2:], weights="W - 0.4")
    assert_sums(found, direct_sum(box.position, POSITIONS, VELOCITIES, WEIGHTS - 0.4, EDGES[2:]))


def test_after_reconstruction_the_tracers_are_those_in_real_space(tmp_path, warnings):
    np.save(tmp_path / "v.npy", VELOCITIES)
    path = write_table(tmp_path / "named.h5", names=(*NAMES[:3], "A", "B", "C", "W"))
    for number, source in enumerate(["A B C", tmp_path / "v.npy", VELOCITIES]):
        finder = searched(path, data_velocities=source, **RSD, reconstruct="rsd", **RECONSTRUCTION)
        expected, result = (
            direct_sum(finder.position, POSITIONS, VELOCITIES),
            reloaded(finder, tmp_path / f"{number}.h5"),
        )
        for voids, as_given in itertools.product((finder, result), (False, True)):
            if source is VELOCITIES and voids is result:
                with pytest.raises(InputError, match="give them as data_velocities"):
                    voids.velocity_profiles(EDGES, as_given=as_given)
            else:
                assert_sums(voids.velocity_profiles(EDGES, as_given=as_given), expected)
    assert_sums(result.velocity_profiles(EDGES, data_velocities=VELOCITIES), expected)
    matter = catalogue(500, 6)
    found = result.velocity_profiles(EDGES, tracers=write_table(tmp_path / "matter.h5", *matter))
    assert_sums(found, direct_sum(result.position, *matter[:2]))
    assert "reconstruct" not in warnings()


def test_searches_that_were_not_in_real_space(box, folder, warnings):
    path = str(folder / "tracers.h5")
    for options in {}, {"reconstruct": "disp", **RECONSTRUCTION}:
        with pytest.raises(InputError, match="found in redshift space"):
            searched(path, **RSD, **options).velocity_profiles(EDGES)
    finder = searched(path, reconstruct="disp+rsd", **RECONSTRUCTION)
    with pytest.raises(InputError, match="already in redshift space"):
        finder.velocity_profiles(EDGES)
    found = finder.velocity_profiles(EDGES, tracers=POSITIONS[:700], data_velocities=VELOCITIES[:700])
    assert_sums(found, direct_sum(finder.position, POSITIONS[:700], VELOCITIES[:700]))
    assert "with the displacements removed" in warnings()

    q, finder = np.array([0.95, 1.1, 0.95]), searched(path, los="y", q_par=1.1, q_perp=0.95)
    expected = direct_sum(finder.position, POSITIONS / q, VELOCITIES, los="y", box=BOX / q)
    assert_sums(finder.velocity_profiles(EDGES), expected)
    assert "the search stretched the box" in warnings() and "as_given" not in warnings()
    finder.velocity_profiles(EDGES, as_given=True)
    assert "with as_given, positions and velocities are unchanged" in warnings()


def test_a_survey_is_refused():
    wedge = surveys.Wedge(150, 300)
    finder = SphericalVoids(
        wedge.unclustered(3e-4, 3), None, wedge.unclustered(3e-3, 4), cellsize=8, max_radius=24
    )
    finder.run_voidfinding([24], void_delta=-0.6)
    with pytest.raises(InputError, match="for a periodic box"):
        finder.velocity_profiles(EDGES)


def with_value(value):
    velocities = VELOCITIES.copy()
    velocities[1200, 1] = value
    return velocities


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"r_edges": [5, 1]}, "r_edges must be two or more numbers in increasing order"),
        ({"r_edges": None}, "r_edges must be finite"),
        ({"r_edges": [-1, 5]}, "r_edges are distances"),
        ({"r_edges": [0, 64]}, "must stay below the box's 64"),
        ({"r_edges": np.linspace(0, 9, 10_002)}, "up to 10,000 shells"),
        ({"los": "w"}, "los must be"),
        ({"radius_range": (9, 7)}, "radius_range must be"),
        ({"radii": [1.0]}, "radii go with another catalogue's centres"),
        ({"data_velocities": "VX VY"}, "has no velocities VX VY"),
        ({"data_velocities": VELOCITIES[:-1]}, "has 1,499 velocities"),
        ({"data_velocities": with_value(np.nan)}, "row 1,?20[01].*velocities must be finite"),
        ({"data_velocities": with_value(-1e200)}, "faster than light"),
        ({"data_velocities": with_value(3e5)}, "faster than light"),
    ],
)
def test_bad_arguments(box, options, message):
    with pytest.raises(InputError, match=message):
        box.velocity_profiles(**{"r_edges": EDGES} | options)


def test_bad_and_changed_files(tmp_path, warnings):
    finder = searched(path := write_table(tmp_path / "tracers.h5", velocities=with_value(np.nan)), "W")
    result = reloaded(finder, tmp_path / "voids.h5")
    with pytest.raises(InputError, match="the velocity VY is nan"):
        result.velocity_profiles(EDGES)
    result.velocity_profiles(EDGES, data_velocities=VELOCITIES / 1000)
    assert "Are they peculiar velocities in km/s?" in warnings()
    with h5py.File(path, "r+") as file:
        file["VY"][1200], file["W"][3] = 0, 1
    for voids in finder, result:
        with pytest.raises(InputError, match="changed since"):
            voids.velocity_profiles(EDGES)


def share(rows):
    """Uneven, and of several ranks the last has none."""
    rank, size = MPI.COMM_WORLD.rank, MPI.COMM_WORLD.size
    return np.split(rows, len(rows) * np.arange(1, size) ** 2 // max(size - 1, 1) ** 2)[rank]


def every_route(folder):
    """Three ranks leave one slab empty on the coarse mesh."""
    comm = MPI.COMM_WORLD
    threads, result, found = 1 + comm.rank % 3, load(folder / "voids.h5"), {}
    finder = searched(share(POSITIONS), share(WEIGHTS), threads=threads)
    for case in "oblique", "median", "nearly the box":
        options = {"r_edges": EDGES} | CASES[case]
        found["finder", case] = finder.velocity_profiles(data_velocities=share(VELOCITIES), **options)
        found["loaded", case] = result.velocity_profiles(threads=threads, **options)
    found["mixed", "plain"] = result.velocity_profiles(EDGES, data_velocities=share(VELOCITIES))
    coarse = replace(result, grid=replace(result.grid, nmesh=np.array([2, 16, 18])))
    centres = share(result.position)
    found["coarse", "plain"] = coarse.velocity_profiles(EDGES, centres=centres, threads=threads)
    errors = []
    for options in (
        {"data_velocities": share(with_value(np.inf))},
        {"data_velocities": share(with_value(1e9))},
        {"data_velocities": share(VELOCITIES), "los": "xy"[comm.rank == 2]},
    ):
        try:
            finder.velocity_profiles(EDGES, **options)
        except InputError as error:
            errors.append(str(error))
    flags = ["--r-edges", *map(str, EDGES[1:]), "--los", "1", "-2", "0.5", "-o", str(folder / "ranks.h5")]
    assert cli.main(["velocities", str(folder / "voids.h5"), *flags]) == 0
    digests = {key: one._records["counted_record"]["contents"] for key, one in found.items()}
    return {key: (numbers(one).tobytes(), one.settings, digests[key]) for key, one in found.items()}, errors


def test_the_same_bits_on_any_ranks_and_by_any_route(box, folder):
    alone = {case: box.velocity_profiles(**{"r_edges": EDGES} | options) for case, options in CASES.items()}
    for found, errors in on_ranks(3, every_route, folder):
        assert len(found) == 8
        for (route, case), (bits, settings, digests) in found.items():
            assert bits == numbers(alone[case]).tobytes(), (route, case)
            assert settings == alone[case].settings
            assert digests == alone[case]._records["counted_record"]["contents"]
        for error, message in zip(
            errors, ["must be finite", "than light", "same on every rank"], strict=True
        ):
            assert message in error
    with h5py.File(folder / "ranks.h5") as file:
        saved = np.array([file[name] for name in ("pairs", "radial", "dispersion")])
    assert saved.tobytes() == numbers(alone["oblique"]).tobytes()


def test_the_file(box, folder, tmp_path):
    found = load(folder / "voids.h5").velocity_profiles(EDGES, radius_range="median", los=(0, 3, 4))
    found.save(path := tmp_path / "v.h5")
    with h5py.File(path) as file, h5py.File(TESTS / "data" / "velocities-v1.h5") as released:
        units = {
            "r": "Mpc/h",
            "r_edges": "Mpc/h",
            "radial": "km/s",
            "dispersion": "km/s",
            "pairs": "tracer weights",
        }
        assert {name: file[name].attrs["units"] for name in file} == units
        for name in units:
            np.testing.assert_array_equal(file[name], getattr(found, name))
        known = dict(file.attrs)
        assert set(released) <= set(file) and set(released.attrs) <= set(known)
    assert (known["format_version"], known["voids"]) == (1, found.settings["voids"])
    assert list(known["radius_range"]) == ["median", "inf"] and known["median_radius"] == np.median(
        box.radius
    )
    np.testing.assert_allclose(known["los"], [0, 0.6, 0.8])
    assert json.loads(known["search"])["radii"] == [10, 8, 7]
    contents = [json.loads(known[name])["contents"]["data"] for name in ("tracer_record", "counted_record")]
    assert contents[0][:3] == contents[1][:3] and contents[0][3] == 0 != contents[1][3]

    with pytest.raises(InputError, match="overwrite"):
        found.save(path)
    np.save(velocities := tmp_path / "v.npy", VELOCITIES)
    found = load(folder / "voids.h5").velocity_profiles(EDGES, data_velocities=velocities)
    for needed in folder / "voids.h5", folder / "tracers.h5", velocities:
        with pytest.raises(InputError, match="input"):
            found.save(needed, overwrite=True)


def test_info_describes_a_file_of_version_1(tmp_path, capsys):
    path = shutil.copy(TESTS / "data" / "velocities-v1.h5", tmp_path)
    assert cli.main(["info", path]) == 0
    out = " ".join(capsys.readouterr().out.split())
    for part in (
        "velocity profiles, version 1",
        "4, from 0 to 41 Mpc/h",
        "radii from median to inf",
        "(0, 0.6, 0.8)",
        "counted: data from",
    ):
        assert part in out
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2
    assert cli.main(["info", path]) == 2
    assert "upgrade pversus" in capsys.readouterr().err


def test_the_command_and_the_plot(box, folder, capsys):
    command = [
        "velocities",
        str(folder / "voids.h5"),
        "--r-edges",
        "0:40:10",
        "--radius-range",
        "median",
        "inf",
    ]
    assert cli.main([*command, "--barycentres", "--plot", str(folder / "v.svg")]) == 0
    found = box.velocity_profiles(np.arange(0, 41, 10), radius_range="median", centres="barycentres")
    with h5py.File(folder / "voids_velocities.h5") as file:
        np.testing.assert_array_equal(file["dispersion"], found.dispersion)
    assert "<svg" in (folder / "v.svg").read_text()
    for more, message in (
        ([], "--overwrite"),
        (["-o", str(folder / "tracers.h5"), "--overwrite"], "input"),
        (["--random", "r.npy"], "unrecognized"),
        (["--overwrite", "--r-edges", "0:150:5"], "--r-edges reach 150"),
    ):
        assert cli.main(command + more) == 2
        assert message in capsys.readouterr().err

    ax = found.plot(ax=Figure().subplots(), label="haloes", lw=2)
    curves = [line for line in ax.lines if line.get_label().startswith("haloes, ")]
    np.testing.assert_array_equal([line.get_ydata() for line in curves], [found.radial, found.dispersion])
