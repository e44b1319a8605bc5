"""Draw the pictures of docs/methods.md and docs/surveys.md from real searches, into the current folder.

Run it where examples/write_inputs.py has written its files. It needs the `plot` and `fits` extras.
"""

import matplotlib.pyplot as plt
import numpy as np
from astropy.cosmology import FlatLambdaCDM
from astropy.table import Table
from matplotlib.colors import ListedColormap
from matplotlib.patches import Circle
from scipy import fft, special

from pversus import SphericalVoids

BLUE, ORANGE, RED = "#0072b2", "#e69f00", "#c1121f"

BOX, SIDE, CELL, RADII, THRESHOLD = "mocks/mock_09.fits", 400, 2, (35, 30, 25), -0.8
# A view whose spheres are all centred close to its plane, so that they show at their true size.
MIDDLE, HALF_WIDTH, HALF_DEPTH = np.array([147, 245, 104]), 102, 10


def smoothed(delta, radius):
    """The mean of δ within `radius` of every node, as the FFT search computes it."""
    k = 2 * np.pi * fft.fftfreq(len(delta), CELL)
    kr = radius * np.sqrt(k[:, None, None] ** 2 + k[:, None] ** 2 + k[: len(k) // 2 + 1] ** 2) + 1e-9
    return fft.irfftn(fft.rfftn(delta) * 3 * special.spherical_jn(1, kr) / kr, delta.shape)


def in_view(position):
    return (abs(position - MIDDLE) <= [HALF_WIDTH, HALF_WIDTH, HALF_DEPTH]).all(axis=1)


def outline(ax, centre, radius, color, **style):
    ax.add_artist(Circle(centre[:2], radius, fill=False, color=color, **style))


def draw_step(ax, delta, radius, spheres):
    """The smoothed field, its candidates, and the spheres that have been placed by this radius."""
    nodes, field = CELL * np.arange(len(delta)), smoothed(delta, radius)
    image = ax.pcolormesh(nodes, nodes, field[:, :, MIDDLE[2] // CELL].T, cmap="Greys", vmin=-1, vmax=1.5)
    candidates = (field[:, :, abs(nodes - MIDDLE[2]) <= HALF_DEPTH] < THRESHOLD).any(axis=2)
    ax.pcolormesh(nodes, nodes, np.where(candidates.T, 1, np.nan), cmap=ListedColormap([ORANGE]))
    shown = in_view(spheres.position)
    for centre, size in zip(spheres.position[shown], spheres.radius[shown], strict=True):
        if size == radius:
            outline(ax, centre, size, RED, linewidth=2)
            ax.plot(*centre[:2], ".", color=RED, markersize=5)
        elif size > radius:
            outline(ax, centre, size, BLUE, linewidth=1.3)
    return image


def draw_method():
    finder = SphericalVoids(BOX, boxsize=SIDE, cellsize=CELL)
    finder.run_voidfinding(RADII, THRESHOLD)
    tracers = np.column_stack([Table.read(BOX)[axis] for axis in "XYZ"])
    figure, axes = plt.subplots(2, 3, figsize=(11, 7.7), sharex=True, sharey=True, layout="constrained")
    first, *steps, merging, catalogue = axes.flat

    first.set_title("1. The tracers")
    for ax in first, merging, catalogue:
        ax.plot(*tracers[in_view(tracers), :2].T, ".", color="black", markersize=3.5)

    for number, (ax, radius) in enumerate(zip(steps, RADII, strict=True), 2):
        image = draw_step(ax, finder.delta, radius, finder.spheres)
        ax.set_title(f"{number}. Spheres of radius {radius}")
    figure.colorbar(
        image, ax=axes, shrink=0.7, label="Δ, the density contrast within the radius", extend="max"
    )

    merging.set_title("5. Overlapping spheres merge")
    spheres, shown = finder.spheres, in_view(finder.spheres.position)
    for centre, radius in zip(spheres.position[shown], spheres.radius[shown], strict=True):
        outline(merging, centre, radius, BLUE, linewidth=1.3)

    catalogue.set_title("6. A centre and a radius for each")
    nodes = CELL * np.arange(SIDE // CELL)
    points = np.stack(np.meshgrid(nodes, nodes, MIDDLE[2]), axis=-1).reshape(-1, 3)
    ids = finder.void_of(points).reshape(len(nodes), -1)
    voids = np.flatnonzero(in_view(finder.position))
    for void, tint in zip(voids, ["#a6d8f5", "#a8e0c0"], strict=True):
        centre, radius = finder.position[void], finder.radius[void]
        cells = np.where(ids == finder.id[void], 1, np.nan)
        for ax in merging, catalogue:
            ax.pcolormesh(nodes, nodes, cells, cmap=ListedColormap([tint]), zorder=0)
        outline(catalogue, centre, radius, "black", linewidth=1.5, linestyle="--")
        catalogue.plot(*centre[:2], "+", color="black", markersize=10)
        label = {"ha": "center", "size": 11, "bbox": {"color": "white", "pad": 1}}
        catalogue.text(centre[0], centre[1] + 9, f"R = {radius:.0f}", **label)

    first.set(xlim=MIDDLE[0] + [-HALF_WIDTH, HALF_WIDTH], ylim=MIDDLE[1] + [-HALF_WIDTH, HALF_WIDTH])
    for ax in axes.flat:
        ax.set(aspect="equal", xlabel="x [Mpc/h]", ylabel="y [Mpc/h]")
        ax.label_outer()
    first.plot([], "s", color=ORANGE, markersize=10, label="candidate centres: Δ < −0.8")
    for color, label in (RED, "new sphere"), (BLUE, "earlier sphere"):
        first.plot([], "o", color=color, markerfacecolor="none", markersize=12, label=label)
    first.plot([], "k--", label="sphere with the void's volume")
    figure.legend(loc="outside lower center", ncols=4, fontsize=11, frameon=False)
    figure.savefig("method.png", dpi=90)


def draw_survey():
    finder = SphericalVoids("galaxies.fits.gz", "WEIGHT", "random_*.fits.gz", "WEIGHT")
    finder.run_voidfinding()
    galaxies, voids = Table.read("galaxies.fits.gz"), finder.columns
    distance = FlatLambdaCDM(100, 0.31).comoving_distance(galaxies["Z"].value).value
    ra, dec = np.radians(galaxies["RA"].value), np.radians(galaxies["DEC"].value)
    x, y, z = distance * [np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)]
    figure, (sky, wedge) = plt.subplots(1, 2, figsize=(11, 4.7), width_ratios=[1, 1.25], layout="constrained")

    def about_zero(degrees):
        return (degrees + 180) % 360 - 180

    sky.plot(about_zero(galaxies["RA"]), galaxies["DEC"], ".", color="0.7", markersize=0.8)
    sky.set(title="On the sky", xlabel="RA [degrees]", ylabel="Dec [degrees]", aspect="equal")
    sky.invert_xaxis()
    half_depth, heights = 15, finder.position[:, 2]
    height = max(range(-100, 101, 5), key=lambda middle: (abs(heights - middle) < half_depth).sum())
    in_slice = abs(z - height) < half_depth
    wedge.plot(y[in_slice], x[in_slice], ".", color="0.25", markersize=2)
    wedge.set(title=f"In a slice {2 * half_depth} Mpc/h thick", aspect="equal")
    wedge.set(xlabel="y [Mpc/h]", ylabel="x [Mpc/h], away from the observer")
    wedge.invert_xaxis()

    whole = voids["mask_fraction"] > 0.95
    for chosen, color, label in (whole, BLUE, "over 95%"), (~whole, RED, "95% or less"):
        centres = about_zero(voids["ra"][chosen]), voids["dec"][chosen]
        sky.plot(*centres, "o", color=color, label=f"void, {label} inside the mask")
        near = chosen & (abs(heights - height) < half_depth)
        for centre, radius in zip(finder.position[near], finder.radius[near], strict=True):
            outline(wedge, centre[[1, 0]], radius, color, linewidth=2)
    sky.plot([], ".", color="0.35", label="galaxy")
    figure.legend(loc="outside lower center", ncols=3, fontsize=11, frameon=False)
    figure.savefig("survey_voids.png", dpi=90)


if __name__ == "__main__":
    draw_method()
    draw_survey()
