"""Reconstruction: against pyrecon, a plane wave and a Zel'dovich mock, and on any ranks."""

import errno
import tempfile

import numpy as np
import pytest
import scipy
from launch import SHARED, cli, needs_shared, on_ranks
from surveys import Ball, alone, box_voids, lognormal_box

from pversus import InputError, SphericalVoids, load
from pversus.survey import spool

ARGUMENTS = {"f": 0.5, "bias": 1.2}


def positions_of(tracers):
    return np.concatenate([np.empty((0, 3)), *(chunk.positions for chunk in tracers.read())])


@needs_shared
@pytest.mark.parametrize("field", ["disp", "rsd", "disp+rsd"])
def test_box_shifts_are_pyrecons(field):
    expected, box = np.load(SHARED / "expected/pyrecon_box.npz"), np.load(SHARED / "data/mr19_box.npy")
    finder = alone(box, reconstruct=field, recon_args={**ARGUMENTS, "los": "z"}, nmesh=128, boxsize=420)
    shifts = (box - positions_of(finder._field.data))[expected["rows"]]
    assert np.abs(shifts - sum(expected[part] for part in field.split("+"))).max() < 0.01


@needs_shared
@pytest.mark.parametrize("field", ["disp", "rsd"])
def test_survey_shifts_are_pyrecons(field):
    expected = np.load(SHARED / "expected/pyrecon_survey.npz")
    data, randoms = (SHARED / f"data/mr19_survey_{name}.fits" for name in ("galaxies", "randoms"))
    box = {"nmesh": 128, "boxsize": 512, "boxcenter": [-101, 1, 91]}
    finder = alone(data, None, randoms, reconstruct=field, recon_args=ARGUMENTS, **box)
    shifts = expected["position"] - positions_of(finder._field.data)[expected["rows"]]
    assert np.abs(shifts - expected[field]).max() < 0.01


@pytest.mark.parametrize("los", ["x", "y", (3, 0, 4)])
def test_a_plane_wave_is_undone(los):
    """Weights make δ = ε cos kx exactly, on a mesh with odd and unequal sides."""
    nmesh, side = np.array([45, 8, 7]), np.array([180.0, 40, 35])
    nodes = np.indices(nmesh).reshape(3, -1).T * side / nmesh
    k, f, bias = 2 * np.pi / side[0], 0.6, 1.5
    finder = alone(
        *(nodes, 1 + 0.3 * np.cos(k * nodes[:, 0])),
        reconstruct="disp+rsd",
        recon_args={"f": f, "bias": bias, "los": los, "smoothing_radius": 12},
        nmesh=nmesh,
        boxsize=side,
        dtype="f8",
    )
    sight = np.eye(3)["xyz".index(los)] if isinstance(los, str) else np.array(los) / 5
    step = f / bias * sight[0] ** 2
    amplitude = (
        0.3 / bias * np.exp(-0.5 * (12 * k) ** 2) * (1 - step * (1 - step * (1 - step / (1 + f / bias))))
    )
    psi = -amplitude / k * np.sin(k * nodes[:, :1])
    expected = psi * (np.array([1, 0, 0]) + f * sight[0] * sight)
    np.testing.assert_allclose(nodes - positions_of(finder._field.data), expected, atol=1e-9)


def zeldovich(side, f):
    """Tracers in real space, and their displacement along z in redshift space."""
    n, rng = round(side / 8), np.random.default_rng(5)
    k = np.meshgrid(*[2 * np.pi * scipy.fft.fftfreq(n, 8)] * 3, indexing="ij", sparse=True)
    k2 = np.maximum(sum(axis**2 for axis in k), 1e-12)
    modes = scipy.fft.fftn(rng.standard_normal((n, n, n))) * (k2 / (1 + k2 / 0.03**2) ** 2.5) ** 0.25
    modes *= np.exp(-k2 * 6**2 / 2)
    modes *= 1.0 / scipy.fft.ifftn(modes).real.std()
    start = rng.uniform(0, side, (round(5e-3 * side**3), 3))
    psi = np.column_stack(
        [
            scipy.ndimage.map_coordinates(
                scipy.fft.ifftn(1j * axis * modes / k2).real, start.T / 8, order=1, mode="grid-wrap"
            )
            for axis in k
        ]
    )
    return (start + psi) % side, f * psi * [0, 0, 1]


def test_rsd_brings_void_centres_closer_to_the_real_ones():
    side, f = 512, 0.8
    real, distortion = zeldovich(side, f)
    observed = (real + distortion) % side
    recon = {"reconstruct": "rsd", "recon_args": {"f": f, "bias": 1, "los": "z"}}
    truth, *centres = (
        box_voids(tracers, side, radii=[12, 14, 16, 20, 24], **options).position
        for tracers, options in [(real, {}), (observed, {}), (observed, recon)]
    )
    before, after = (scipy.spatial.cKDTree(found, boxsize=side).query(truth)[0] for found in centres)
    print(f"{len(truth)} voids: mean offset {before.mean():.2f} before, {after.mean():.2f} after")
    assert len(truth) > 100
    assert after.mean() < 0.8 * before.mean()


def small_survey():
    ball = Ball(100)
    box = lognormal_box(208, 1, 2e-3) - 104
    return box[ball.depth(box) > 0], ball.unclustered(0.02, 2)


def test_randoms_move_only_with_disp():
    """The observer is on a node in the middle of this survey."""
    data, randoms = small_survey()
    randoms[: len(data)] = data
    moved = {}
    for field in "rsd", "disp", "disp+rsd":
        finder = alone(
            data, None, randoms, reconstruct=field, recon_args=ARGUMENTS, cellsize=8, max_radius=16
        )
        moved[field] = positions_of(finder._field.data), positions_of(finder._field.randoms)
        assert np.isfinite(finder.delta).all()
    np.testing.assert_array_equal(moved["rsd"][1], randoms)
    np.testing.assert_array_equal(moved["disp"][1][: len(data)], moved["disp"][0])
    np.testing.assert_array_equal(moved["disp+rsd"][1], moved["disp"][1])
    shifts = {field: data - both[0] for field, both in moved.items()}
    np.testing.assert_allclose(shifts["disp+rsd"], shifts["disp"] + shifts["rsd"], atol=1e-4)
    assert np.abs(np.cross(shifts["rsd"], data)).max() < 0.01 and np.abs(shifts["rsd"]).max() > 1

    finder.run_voidfinding([16, 60], config_space_resizing=True)  # on a larger mesh
    np.testing.assert_array_equal(positions_of(finder._field.data), moved["disp+rsd"][0])


def test_fine_cells_do_not_switch_reconstruction_off():
    ball = Ball(100)
    data, randoms = small_survey()[0][::40], ball.unclustered(5e-4, 2)  # 0.008 randoms in a cell of 2.5
    coarse, fine = (
        data - positions_of(alone(data, None, randoms, None, None, "disp", ARGUMENTS, **box)._field.data)
        for box in ({"cellsize": cell, "boxsize": 280, "max_radius": 5} for cell in (5, 2.5))
    )
    assert (fine - coarse).std() < 0.25 * coarse.std()


def reconstructed(survey, nmesh):
    spool.IN_MEMORY_BYTES, before = 1000, spool.IN_MEMORY_BYTES
    data, randoms = small_survey()
    weights = np.random.default_rng(0).uniform(0.2, 3, len(randoms))
    finder = SphericalVoids(
        *(data, weights[: len(data)], *((randoms, weights) if survey else (None, None))),
        reconstruct="disp+rsd",
        recon_args={**ARGUMENTS, "los": None if survey else (1, 2, 3), "smoothing_radius": 25},
        nmesh=nmesh,
        boxsize=(500, 300, 300) if survey else 208,
    )
    spool.IN_MEMORY_BYTES = before
    return (
        positions_of(finder._field.data),
        positions_of(finder._field.randoms or finder._field.data),
        finder.delta,
    )


def box_and_survey(nmesh):
    return *reconstructed(False, nmesh), *reconstructed(True, nmesh)


@pytest.mark.parametrize(("nmesh", "ranks"), [(32, 3), ((5, 20, 15), 6)], ids=["uneven", "thin-and-empty"])
def test_same_bits_on_any_ranks(nmesh, ranks):
    results = on_ranks(ranks, box_and_survey, nmesh)
    for parts, expected in zip(zip(*results, strict=True), box_and_survey(nmesh), strict=True):
        np.testing.assert_array_equal(np.concatenate(parts), expected)


@pytest.mark.parametrize(
    ("field", "arguments", "message"),
    [
        ("both", ARGUMENTS, "must be 'rsd', 'disp' or 'disp\\+rsd'"),
        ("rsd", None, "needs f and bias"),
        ("rsd", ARGUMENTS, "in a box needs los"),
        ("rsd", {"f": 0.5, "bias": 0}, "bias in recon_args must be positive"),
        ("rsd", {"f": "high", "bias": 1}, "f in recon_args must be a finite number"),
        ("rsd", {**ARGUMENTS, "los": "w"}, "los in recon_args must be"),
        ("rsd", {**ARGUMENTS, "los": [0, 0, 0]}, "los in recon_args must be"),
        ("rsd", {**ARGUMENTS, "smooth": 10}, "has no entry 'smooth'"),
        ("rsd", {**ARGUMENTS, "engine": "other"}, "pversus has only IterativeFFT"),
    ],
)
def test_bad_arguments_are_refused(field, arguments, message):
    with pytest.raises(InputError, match=message):
        alone(np.eye(3) * 50, boxsize=100, reconstruct=field, recon_args=arguments)


def test_data_outside_the_randoms_are_refused():
    data, randoms = small_survey()
    with pytest.raises(InputError, match="of the data lie outside the randoms"):
        alone(data, None, randoms[(randoms[:, :2] < 0).any(axis=1)], None, None, "rsd", ARGUMENTS, cellsize=8)


def test_a_full_temporary_folder_is_explained(monkeypatch):
    def full(self, lines):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile.SpooledTemporaryFile, "writelines", full)
    with pytest.raises(InputError, match="No space left on device. Set TMPDIR"):
        alone(np.eye(3) * 50, boxsize=100, reconstruct="rsd", recon_args={**ARGUMENTS, "los": "z"})


def test_versus_arguments_work_and_are_recorded(tmp_path):
    for name, points in zip(("data", "randoms"), small_survey(), strict=True):
        np.save(tmp_path / f"{name}.npy", points)
    arguments = {**ARGUMENTS, "engine": "MultiGridReconstruction", "recon_pad": 2, "los": "z"}
    flags = [
        "--data",
        "data.npy",
        "--random",
        "randoms.npy",
        "--cellsize",
        "8",
        "--radii",
        "16",
        "20",
        "--reconstruct",
        "rsd",
    ]
    done = cli(2, "find", *flags, "--recon_args", arguments, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "using the iterative FFT method" in done.stderr and "los is not used" in done.stderr
    assert "50 x 50 x 50 cells" in done.stderr
    settings = load(tmp_path / "voids.h5").settings
    assert settings["reconstruct"] == "rsd"
    assert settings["recon_args"] == {**ARGUMENTS, "los": [0, 0, 1], "smoothing_radius": 10, "boxpad": 2}
