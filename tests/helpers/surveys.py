"""Mock surveys whose true footprint is known, for the tests and for benchmarks/validation/survey.py."""

from dataclasses import dataclass

import numpy as np
import scipy
from mpi4py import MPI

from pversus import SphericalVoids
from pversus.mocks.lognormal import lognormal_tracers
from pversus.parallel.team import Team

DENSITY = 5e-4


def lognormal_box(side, seed, density=DENSITY):
    """The whole catalogue, in [0, side)³, on each rank that asks."""
    return lognormal_tracers(Team(MPI.COMM_SELF), np.full(3, float(side)), density, seed).astype(float)


def lengths(points):
    return np.sqrt(np.einsum("ij,ij->i", points, points))


def direction(ra, dec):
    ra, dec = np.radians(ra), np.radians(dec)
    return np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], axis=-1)


def distance(z, omega_m=0.31):
    return (
        2997.92458 * scipy.integrate.quad(lambda z: (omega_m * (1 + z) ** 3 + 1 - omega_m) ** -0.5, 0, z)[0]
    )


def to_sky(position, omega_m=0.31):
    """RA in (−180, 180], Dec and redshift."""
    z = np.linspace(0, 1.5, 1501)
    x, y, _ = position.T
    r = np.linalg.norm(position, axis=1)
    redshift = np.interp(r, [distance(one, omega_m) for one in z], z)
    return np.column_stack(
        [np.degrees(np.arctan2(y, x)), np.degrees(np.arcsin(position[:, 2] / r)), redshift]
    )


class Footprint:
    """Has `low` and `high` corners, and `depth(points)`: the distance to the edge, negative outside."""

    def completeness(self, points):
        return np.ones(len(points))

    def select(self, points, rng):
        points = points[rng.random(len(points)) < self.completeness(points)]
        return points[self.depth(points) > 0]

    def unclustered(self, density, seed):
        rng, count = np.random.default_rng(seed), round(density * np.prod(self.high - self.low))
        sizes = np.diff(np.append(np.arange(0, count, 2**18), count))
        return np.concatenate([self.select(rng.uniform(self.low, self.high, (n, 3)), rng) for n in sizes])

    def sample_depths(self):
        """Of points spread evenly over the bounding box, and the volume that each stands for."""
        points = np.random.default_rng(0).uniform(self.low, self.high, (2 * 10**6, 3))
        return self.depth(points), np.prod(self.high - self.low) / len(points)

    def volume(self, deeper_than=0):
        depth, each = self.sample_depths()
        return np.count_nonzero(depth > deeper_than) * each


@dataclass
class Ball(Footprint):
    radius: float

    def __post_init__(self):
        self.low, self.high = np.full(3, -self.radius), np.full(3, self.radius)

    def depth(self, points):
        return self.radius - lengths(points)


@dataclass
class Wedge(Footprint):
    """|RA| < 32° and |Dec| < 24°, less some discs. The density falls by the factor `fall` with distance."""

    near: float
    far: float
    fall: float = 1.0
    holes: tuple = ((-18, 10, 3.0), (14, -12, 2.0), (20, 14, 1.0), (-8, -15, 1.5), (2, 18, 0.5))

    def __post_init__(self):
        _, y, z = self.far * np.sin(np.radians([0, 32, 24]))
        self.low, self.high = np.array([0.77 * self.near, -y, -z]), np.array([self.far, y, z])

    def depth(self, points):
        r = lengths(points)
        unit = points / r[:, None]
        sides = [unit @ direction(sign * (32 - 90), 0) for sign in (1, -1)]
        angle = np.minimum(np.arcsin(np.minimum(*sides)), np.radians(24) - np.abs(np.arcsin(unit[:, 2])))
        for ra, dec, size in self.holes:
            angle = np.minimum(angle, np.arccos(np.minimum(unit @ direction(ra, dec), 1)) - np.radians(size))
        return np.minimum.reduce([r * np.sin(angle), r - self.near, self.far - r])

    def completeness(self, points):
        return self.fall ** ((self.near - lengths(points)) / (self.far - self.near))


BITES = ((-32, 24, 9), (30, -22, 12), (5, 27, 7), (-33, -6, 5), (-12, -26, 6), (34, 8, 4))
IRREGULAR = Wedge.holes + BITES


def placed(box, side, footprint):
    """The box's tracers, moved so that the box is centred on the footprint, and that centre."""
    assert (footprint.high - footprint.low <= side).all()
    centre = np.round((footprint.low + footprint.high) / 8) * 4  # its nodes are then the survey's too
    return box - side / 2 + centre, centre


def alone(*arguments, **options):
    """A finder on this rank only."""
    return SphericalVoids(*arguments, comm=MPI.COMM_SELF, threads=1, **options)


def inside_mask(finder):
    """This rank's planes of the mask."""
    shape = -1, *finder.nmesh[1:]
    return ~np.array(list(finder._field.outside.planes()), bool).reshape(shape)


def nodes_of(finder, position):
    return tuple(np.rint((position - finder.boxcenter + finder.boxsize / 2) / finder.cellsize).astype(int).T)


def box_voids(tracers, side, centre=None, radii=None, **options):
    centre = side / 2 if centre is None else centre
    finder = alone(tracers, boxsize=side, boxcenter=centre, **options)
    finder.run_voidfinding(radii)
    return finder


def deep_voids(finder, footprint, depth=60):
    return int(np.count_nonzero(footprint.depth(finder.position + 1e-9) > depth))


def size_function_test(survey, box):
    """The counts in the survey, those expected from the box, and their variances. Sparse bins are pooled."""
    scale = survey.volume / box.volume
    full = box.counts * scale >= 5
    found, in_box = (np.append(counts[~full].sum(), counts[full]) for counts in (survey.counts, box.counts))
    return found, in_box * scale, np.maximum(in_box, 1) * scale * (1 + scale)


def median_completeness(footprint):
    points = np.random.default_rng(0).uniform(footprint.low, footprint.high, (10**5, 3))
    return float(np.median(footprint.completeness(points[footprint.depth(points) > 0])))
