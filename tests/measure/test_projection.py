"""The images of δ behind a slice."""

import dataclasses

import numpy as np
import pytest
from launch import on_ranks

from pversus.data.grid import Grid
from pversus.data.slicing import Slice
from pversus.data.tracers import Chunk, Tracers
from pversus.measure import projection
from pversus.parallel.slabs import Slabs
from pversus.parallel.team import Team

GRID = Grid(np.array([6, 9, 12]), np.array([60.0, 45.0, 48.0]), np.zeros(3))
POINTS = GRID.corner + np.random.default_rng(0).random((5000, 3)) * GRID.boxsize
CUTS = [("x", (-20, 10), slice(1, 5)), ("Y", (-100, -10), slice(0, 3)), ("Z", (5, 5.5), slice(7, 8))]


def projections(most_pixels):
    projection.MOST_PIXELS, team = most_pixels, Team()
    slab, delta = Slabs(6, team.size).of(team.rank), point_contrast()
    tracers = Tracers(team, lambda: [Chunk(POINTS[team.rank :: team.size].copy())], "points", False)
    return [
        (
            projection.project(team, GRID, slab, iter(delta[slab]), axis, limits),
            projection.project_tracers(team, GRID, Slice(GRID, axis, limits), tracers, None),
        )
        for axis, limits, _ in CUTS
    ]


def point_contrast():
    mass = np.bincount(GRID.cells(POINTS), minlength=GRID.nmesh.prod()).reshape(GRID.shape)
    return mass / mass.mean() - 1


@pytest.mark.parametrize("ranks, most_pixels", [(7, 12), (2, 3)])
def test_projections_are_the_mean_over_the_slice(ranks, most_pixels):
    first, *others = on_ranks(ranks, projections, most_pixels)
    assert all(image is None for other in others for image, _ in other)
    for axis, (images, (_, _, nodes)) in enumerate(zip(first, CUTS, strict=True)):
        expected = np.moveaxis(point_contrast(), axis, 0)[nodes].mean(axis=0)
        if most_pixels == 3:
            expected = expected.reshape(3, len(expected) // 3, 3, -1).mean(axis=(1, 3))
        for image in images:
            np.testing.assert_allclose(image, expected, atol=1e-12)


def test_a_surveys_density_is_relative_to_its_randoms():
    team, rng = Team(), np.random.default_rng(1)
    grid = dataclasses.replace(GRID, nmesh=np.array([40, 30, 4]))

    def quarter(count):
        """Thinning towards +x, in y > 0 only."""
        points = grid.corner + rng.random((count, 3)) * grid.boxsize * [0.8, 0.4, 0.8] + [6, 22.5, 3]
        return Tracers(
            team, lambda: [Chunk(points[np.arange(count) / count > points[:, 0] / 80 + 0.4])], "", False
        )

    image = projection.project_tracers(
        team, grid, Slice(grid, "Z", (-24, 24)), quarter(10**5), quarter(10**6)
    )
    assert not image[:, :13].any()
    for part in (image[7:13, 18:25], image[27:33, 18:25]):
        assert part.all() and abs(part.mean()) < 0.05
