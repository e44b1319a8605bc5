"""Known voids in uniform tracers (section 4.2 of Findlay & Nadathur 2026)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .. import checked
from ..errors import InputError
from .excursion_set import size_function


def _versus(r: np.ndarray) -> np.ndarray:
    return 0.84 * (np.exp(-5.5e4 * np.exp(-11 * r) - np.exp(-2 * r)) - 1)


def _vide(r: np.ndarray) -> np.ndarray:
    return 0.93 * (1 / (1 + np.exp(7 - 6.4 * r)) - 1)


_PROFILES = {"versus": _versus, "vide": _vide}
"""δ(r/R) as printed in the paper. With these rounded coefficients Δ(R) is -0.794 and -0.795."""

_EXTENT = 2.5
"""The profile is imprinted out to this many radii, and these zones do not overlap."""

_MOST_FILLED = 0.38  # where spheres dropped at random jam
_BLOCK_ROWS = 2**18


class SyntheticVoids:
    """Voids with the Vdn size function, at `position` and of `radius`, in the periodic box [0, boxsize)³.

    `tracers()` gives a catalogue that holds them, to test a finder on. Lengths are in Mpc/h.

    Args:
        k, pk: The linear power spectrum, in h/Mpc and (Mpc/h)³.
        boxsize: The side of the box.
        density: The number density of the tracers between the voids, in (h/Mpc)³.
        radius_range: The smallest and the largest radius. The radii are the theory's quantiles between
            them, so their size function has no noise.
        void_bias: The void bias of that theory. The default is that of tracers with a linear bias of 2.1.
        profile: "versus" or "vide": the fits of Findlay & Nadathur 2026 to those finders' voids.
        seed: The seed of the random centres and tracers.

    Attributes:
        position, radius: The voids' centres, (N, 3), and radii, from the largest.
        mean_density: The number density of the tracers in the whole box. It is a little below `density`,
            because the voids hold fewer tracers.
    """

    position: np.ndarray
    radius: np.ndarray
    mean_density: float

    def __init__(
        self,
        k: ArrayLike,
        pk: ArrayLike,
        *,
        boxsize: float = 2000.0,
        density: float = 5e-4,
        radius_range: tuple[float, float] = (35.0, 55.0),
        void_bias: float = 2.276,
        profile: str = "versus",
        seed: int = 0,
    ) -> None:
        from scipy.integrate import cumulative_trapezoid

        if not isinstance(profile, str) or profile.lower() not in _PROFILES:
            raise InputError(f"profile must be 'versus' or 'vide', not {profile!r}")
        self._profile = _PROFILES[profile.lower()]
        self._boxsize = checked.number("boxsize", boxsize, 0, 1e6)
        self._density = checked.number("density", density, 0, 1e6)
        self._seed = checked.whole("seed", seed, 0)
        limits = checked.rising("radius_range", radius_range, 0)
        if limits.size != 2:
            raise InputError(f"radius_range must be the smallest and the largest radius, not {radius_range}")
        volume = self._boxsize**3

        ln_radii = np.log(np.geomspace(limits[0], limits[1], 257))
        abundance = volume * size_function(np.exp(ln_radii), k, pk, void_bias=void_bias)
        smaller = cumulative_trapezoid(abundance, ln_radii, initial=0)
        count = round(smaller[-1])
        if not count:
            raise InputError(
                f"theory puts {smaller[-1]:.2g} voids of {limits[0]:g} to {limits[1]:g} Mpc/h in a box of "
                f"{self._boxsize:g}: use a larger box or smaller radii"
            )
        zone_volume = 4 * np.pi / 3 * (_EXTENT * np.exp(ln_radii)) ** 3
        filled = cumulative_trapezoid(abundance * zone_volume, ln_radii)[-1] / volume
        if filled > _MOST_FILLED:
            raise _crowded(filled)
        self.radius = np.exp(
            np.interp((np.arange(count)[::-1] + 0.5) / count * smaller[-1], smaller, ln_radii)
        )
        self.position = _place(_EXTENT * self.radius, self._boxsize, self._generator(0))

        self._r = np.linspace(0, _EXTENT, 5001)
        self._excess = cumulative_trapezoid(self._profile(self._r), self._r**3, initial=0)
        missing = -self._excess[-1] * 4 * np.pi / 3 * (self.radius**3).sum() / volume
        self.mean_density = float(self._density * (1 - missing))
        self._blocks = math.ceil(self._density * volume / _BLOCK_ROWS)

    def delta(self, r: ArrayLike) -> np.ndarray:
        """The density contrast at `r` void radii from a centre, relative to `mean_density`."""
        r = checked.values("r", r)
        return self._relative_to_mean(np.where(r < _EXTENT, self._profile(r), 0))

    def enclosed(self, r: ArrayLike) -> np.ndarray:
        """The density contrast within `r` void radii of a centre, relative to `mean_density`."""
        r = np.maximum(checked.values("r", r), self._r[1])
        return self._relative_to_mean(np.interp(r**3, self._r**3, self._excess) / r**3)

    def tracers(self, part: int = 0, parts: int = 1) -> np.ndarray:
        """The (n, 3) float32 positions, or share number `part` of `parts`, such as a rank's.

        The shares in order are the same catalogue however many there are.
        """
        if checked.whole("part", part, 0) >= checked.whole("parts", parts, 1):
            raise InputError(f"part must be below parts, {parts}, not {part}")
        blocks = range(self._blocks * part // parts, self._blocks * (part + 1) // parts)
        return np.concatenate([np.empty((0, 3), np.float32), *map(self._block, blocks)])

    def _relative_to_mean(self, contrast: np.ndarray) -> np.ndarray:
        return (1 + contrast) * self._density / self.mean_density - 1

    def _generator(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([stream, self._seed])

    def _block(self, index: int) -> np.ndarray:
        """The tracers of one slice in x. Both profiles are negative, so thinning samples them."""
        from scipy.spatial import cKDTree

        generator, side = self._generator(1 + index), self._boxsize
        width = side / self._blocks
        points = generator.random((generator.poisson(self._density * side**2 * width), 3))
        points = ((points + [index, 0, 0]) * [width, side, side]).astype(np.float32)
        points[points.astype(np.float64) >= side] = 0
        luck, keep = generator.random(len(points)), np.ones(len(points), bool)
        tree = cKDTree(points, boxsize=side, balanced_tree=False, compact_nodes=False, leafsize=64)
        away = np.abs(_nearest_image(self.position[:, 0] - (index + 0.5) * width, side))
        for void in np.flatnonzero(away <= _EXTENT * self.radius + width):
            centre, radius = self.position[void], self.radius[void]
            rows = np.array(tree.query_ball_point(centre, _EXTENT * radius), np.intp)
            distance = np.linalg.norm(_nearest_image(points[rows] - centre, side), axis=1)
            keep[rows] = luck[rows] < 1 + self._profile(distance / radius)
        return points[keep]


def _nearest_image(offset: np.ndarray, side: float) -> np.ndarray:
    return offset - side * np.rint(offset / side)


def _crowded(filled: float) -> InputError:
    return InputError(
        f"the voids' profiles, out to {_EXTENT} radii, would fill {filled:.0%} of the box and cannot be "
        "placed without overlap: raise the smallest radius or lower the void bias"
    )


def _place(reach: np.ndarray, side: float, generator: np.random.Generator) -> np.ndarray:
    """Random centres for spheres of descending `reach` that do not overlap, the largest placed first."""
    from scipy.spatial import cKDTree

    if 2 * reach[0] > side:
        raise InputError(f"a box of {side:g} cannot hold a profile that extends to {reach[0]:.3g} Mpc/h")
    position, placed = np.empty((len(reach), 3)), np.empty(0, np.intp)
    for pending in np.array_split(np.arange(len(reach)), min(16, len(reach))):
        for _ in range(2000):
            position[pending] = generator.random((len(pending), 3)) * side
            others = np.concatenate([placed, pending])
            pairs = cKDTree(position[pending], boxsize=side).sparse_distance_matrix(
                cKDTree(position[others], boxsize=side), reach[0] + reach[pending[0]], output_type="ndarray"
            )
            is_earlier = pairs["j"] < pairs["i"] + len(placed)
            overlaps = pairs["v"] < reach[pending[pairs["i"]]] + reach[others[pairs["j"]]]
            blocked = np.isin(np.arange(len(pending)), pairs["i"][is_earlier & overlaps])
            placed, pending = np.concatenate([placed, pending[~blocked]]), pending[blocked]
            if not pending.size:
                break
        else:
            raise _crowded(4 * np.pi / 3 * (reach**3).sum() / side**3)
    return position
