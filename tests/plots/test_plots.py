"""What the plots hold, read back from their axes."""

import numpy as np
import pytest
from cases import clustered_tracers
from launch import cli
from scipy.ndimage import gaussian_filter
from spectra import K, toy_power

from pversus import InputError, SphericalVoids, load
from pversus.cli import main

pyplot = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("plots")


@pytest.fixture(scope="module")
def finder(folder):
    np.save(folder / "data.npy", clustered_tracers())
    np.savetxt(folder / "pk.txt", np.column_stack([K, toy_power()]))
    finder = SphericalVoids(
        folder / "data.npy", boxsize=100, nmesh=(40, 50, 32), save_mesh=folder / "mesh.h5"
    )
    finder.run_voidfinding([7, 8, 9, 11, 13, 30])
    finder.save(folder / "voids.h5")
    return finder


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_size_function(finder):
    radii, values, errors = finder.size_function
    ax = finder.plot_size_function(theory=lambda r: r**-4, legend=True, label="mine", lw=2)
    points, _, (bars,) = ax.containers[0]
    np.testing.assert_array_equal(points.get_xydata(), np.column_stack([radii, values]))
    np.testing.assert_allclose([top[1] for _, top in bars.get_segments()], values + errors)
    x, y = ax.lines[-1].get_data()
    np.testing.assert_allclose(y, x**-4)
    assert {text.get_text() for text in ax.get_legend().texts} == {"mine", "theory"}


def test_counts_and_their_theory(finder):
    ax = finder.plot_size_function(
        dndlnr=False, poisson_err=False, log=True, theory=([1, 50], [2, 2]), fmt="s"
    )
    assert ax.get_yscale() == "log" and not ax.containers[0].has_yerr
    np.testing.assert_allclose(np.nan_to_num(ax.lines[0].get_ydata()) * finder.volume, finder.counts)
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), 2 * np.diff(np.log(finder.input_radii[::-1])))


@pytest.mark.parametrize("axis", range(3))
def test_slice_shows_density_cells_and_circles(finder, axis):
    ax = finder.plot_slice("XYZ"[axis], (30, 70), lw=2)
    density, cells = ax.images
    middle = finder.nmesh[axis] // 2
    np.testing.assert_array_equal(
        cells.get_array()[..., 3].T > 0, finder.cell_membership.take(middle, axis) > 0
    )
    along = np.arange(finder.nmesh[axis]) * finder.cellsize[axis]
    delta = np.moveaxis(finder.delta, axis, 0)[(along >= 30) & (along <= 70)].mean(axis=0, dtype=float)
    smoothed = gaussian_filter(delta, 1.8 / np.delete(finder.cellsize, axis), mode="wrap")
    np.testing.assert_allclose(density.get_array().T, smoothed, atol=1e-9)

    rows = np.column_stack([np.delete(finder.position, axis, 1), finder.radius])
    expected = {tuple(row) for row in rows[np.abs(finder.position[:, axis] - 50) <= 20]}
    drawn = [(*circle.center, circle.radius) for circle in ax.patches]
    assert {(x % 100, y % 100, radius) for x, y, radius in drawn} == expected
    assert len(drawn) > len(expected) > 5  # those that cross an edge come in again opposite


def test_slice_of_tracers_and_a_second_catalogue_over_it(finder, folder):
    tracers = clustered_tracers()
    ax = load(folder / "voids.h5").plot_slice(data_positions=tracers, member_cells=False)
    within = (tracers[:, 2] >= 30) & (tracers[:, 2] <= 80)
    np.testing.assert_array_equal(ax.collections[0].get_offsets(), tracers[within, :2])
    circles = len(ax.patches)
    assert finder.plot_slice(ax=ax, color="blue", label="again", legend=True) is ax
    assert not ax.images and len(ax.patches) == 2 * circles


def test_profiles(finder):
    profiles = finder.profiles(radius_bins=[1, 2, 9, 100], r_max=2)
    for enclosed, values in ((False, profiles.delta), (True, profiles.enclosed)):
        lines = [container[0].get_ydata() for container in profiles.plot(enclosed).containers]
        np.testing.assert_array_equal(lines, values[1:])


def test_a_result_without_voids_is_drawn(folder, tmp_path):
    finder = SphericalVoids(clustered_tracers(), boxsize=100, nmesh=20)
    finder.run_voidfinding([40, 45])
    assert not len(finder.plot_slice(save_fn=tmp_path / "slice.png").patches)
    finder.plot_size_function(log=True, theory=lambda r: r**-4, save_fn=tmp_path / "sizes.png")
    assert not finder.profiles().plot(save_fn=tmp_path / "profiles.pdf").containers
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize(
    "options, message",
    [
        ({"slice_axis": "W"}, "slice_axis must be"),
        ({"slice_range": (80, 30)}, "lower and an upper"),
        ({"slice_range": (300, 400)}, "spans 0 to 100 in Z"),
        ({"data_positions": "data.npy"}, r"\(n, 3\) array"),
        ({"save_fn": "no/such/folder.png"}, "cannot write no/such/folder.png"),
    ],
)
def test_bad_arguments(finder, options, message):
    with pytest.raises(InputError, match=message):
        finder.plot_slice(**options)


def test_the_command_draws_the_same_picture_on_any_ranks(finder, folder, monkeypatch):
    monkeypatch.chdir(folder)
    arguments = "plot", "voids.h5", "--data", "data.npy", "--pk", "pk.txt", "--linear-bias", "2"
    assert main(arguments) == 0
    done = cli(3, *arguments, "-o", "three.png", cwd=folder, env={"DISPLAY": ""})
    assert done.returncode == 0 and done.stdout == "Wrote three.png\n", done.stderr
    np.testing.assert_array_equal(pyplot.imread("three.png"), pyplot.imread("voids.png"))

    for name in ("data", "mesh"):
        source = {"data": "data.npy", "mesh": "mesh.h5"}[name]
        assert main(["plot", "voids.h5", f"--{name}", source, "--panels", "slice", "-o", f"{name}.png"]) == 0
    np.testing.assert_allclose(pyplot.imread("data.png"), pyplot.imread("mesh.png"), atol=0.02)


@pytest.mark.parametrize(
    "flags, message",
    [
        ("-o data.npy --overwrite", "name a picture"),
        ("-o taken.png", "taken.png exists"),
        ("--radius-bins 2", "--radius-bins needs --data"),
        ("--void-bias 2", "also needs --pk"),
        ("--pk missing.txt", "missing.txt"),
        ("--slice-range 200 300", "misses the box"),
        ("--data data.npy --random data.npy", "takes no --random"),
        ("--data data.npy --radius-bins 2.5", "whole number"),
        ("--mesh other.npy", "is not the mesh of voids.h5"),
    ],
)
def test_bad_flags(finder, folder, monkeypatch, capsys, flags, message):
    monkeypatch.chdir(folder)
    np.save("other.npy", np.zeros((4, 4, 4)))
    (folder / "taken.png").touch()
    assert main(["plot", "voids.h5", "-o", "bad.png", *flags.split()]) == 2
    assert message in capsys.readouterr().err and not (folder / "bad.png").exists()


def test_a_bad_result_is_one_message_under_the_launcher(finder, folder):
    done = cli(2, "plot", "mesh.h5", cwd=folder)
    assert done.returncode == 2 and done.stderr.count("pversus: error: mesh.h5") == 1, done.stderr
