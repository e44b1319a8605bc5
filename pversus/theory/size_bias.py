"""How shot noise scatters the radii of voids between bins (section 3.3 of Findlay & Nadathur 2026)."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .. import checked
from ..errors import InputError
from .profiles import Profiles


class SizeBias:
    """The radii at which voids are found when tracers of mean `density` sample them at random.

    Shot noise scatters voids between bins of radius, and so shifts a steep size function to larger radii.
    Lengths are in Mpc/h.

    Args:
        profile: The voids' enclosed contrast Δ: a function of an array of r/R, or measured `Profiles`.
        density: The tracers' mean number density, in (h/Mpc)³. By default that of the measured profiles.
        void_delta: The threshold that the finder is given.
        rescale: Stretch each measured profile to meet that threshold at r = R.
    """

    def __init__(
        self,
        profile: Profiles | Callable[[np.ndarray], ArrayLike],
        density: float | None = None,
        void_delta: float = -0.8,
        *,
        rescale: bool = True,
    ) -> None:
        self._threshold = checked.number("void_delta (the model is of voids, not peaks)", void_delta, -1, 0)
        self._enclosed: Callable[[np.ndarray, np.ndarray], ArrayLike]
        if isinstance(profile, Profiles):
            self._enclosed = _MeasuredProfile(profile, self._threshold if rescale else None)
            density = profile.density if density is None else density
        elif callable(profile):
            self._enclosed = lambda r, radius: profile(r)
        else:
            raise InputError(f"profile must be Profiles or a function Δ(r/R), not {type(profile).__name__}")
        self._density = checked.number("density", density, 0)

    def pass_probability(self, r: ArrayLike, radius: ArrayLike) -> np.ndarray:
        """The chance that the tracers within `r` of a void of true `radius` are below the threshold.

        Both are in Mpc/h, and they broadcast.
        """
        from scipy.special import ndtr

        r, radius = np.broadcast_arrays(checked.values("r", r, 0), checked.values("radius", radius, 0))
        enclosed = checked.values("the profile", self._enclosed(r / radius, radius))
        if (enclosed < -1 - 1e-9).any():
            raise InputError(f"the profile is a density contrast, so it cannot be {enclosed.min():g}")
        uniform_count = self._density * 4 * np.pi / 3 * r**3
        with np.errstate(divide="ignore"):
            return ndtr((self._threshold - enclosed) * np.sqrt(uniform_count / np.maximum(1 + enclosed, 0)))

    def bin_probability(self, input_radii: ArrayLike, radius: ArrayLike) -> np.ndarray:
        """The chance that a void of true `radius` is found at each of `input_radii`, and at no larger one.

        The first axis follows `input_radii`, and the others `radius`. Summed over a catalogue of true
        radii, it predicts the finder's `counts`.
        """
        input_radii, radius = _distinct(input_radii), checked.values("radius", radius, 0)
        order = np.argsort(-input_radii)
        passes = self.pass_probability(input_radii[order].reshape(-1, *[1] * radius.ndim), radius)
        passes[1:] *= np.cumprod(1 - passes, axis=0)[:-1]
        return passes[np.argsort(order)]

    def convolve(self, input_radii: ArrayLike, radii: ArrayLike, dn_dlnr: ArrayLike) -> np.ndarray:
        """The size function that a finder would measure, were the true one `dn_dlnr` at `radii` and 0 beyond.

        Two rows, the geometric-mean radius and dn/dlnR, over the bins between the finder's `input_radii` in
        increasing order.
        """
        from scipy.integrate import trapezoid
        from scipy.interpolate import PchipInterpolator

        edges = checked.rising("input_radii", np.sort(_distinct(input_radii)))
        radii, dn_dlnr = checked.rising("radii", radii, 0), checked.values("dn_dlnr", dn_dlnr)
        if dn_dlnr.shape != radii.shape or (dn_dlnr < 0).any():
            raise InputError(f"dn_dlnr must be {radii.size} values, one for each radius and none negative")
        # P(rᵢ|R) is nearly a step where tracers are dense, so the caller's sampling may be too coarse.
        fine = np.linspace(np.log(radii[0]), np.log(radii[-1]), 2**15)
        if dn_dlnr.all():
            true = np.exp(PchipInterpolator(np.log(radii), np.log(dn_dlnr))(fine))
        else:
            true = np.interp(fine, np.log(radii), dn_dlnr)
        found = trapezoid(self.bin_probability(edges, np.exp(fine)) * true, fine)
        return np.array([np.sqrt(edges[:-1] * edges[1:]), found[:-1] / np.diff(np.log(edges))])


def _distinct(input_radii: ArrayLike) -> np.ndarray:
    radii = checked.values("input_radii", input_radii, 0)
    if radii.ndim != 1 or not radii.size or np.unique(radii).size != radii.size:
        raise InputError("input_radii must be a list of different radii")
    return radii


class _MeasuredProfile:
    """Δ(r/R, R): linear in R between the stacks, and constant beyond the first and the last."""

    def __init__(self, profiles: Profiles, threshold: float | None) -> None:
        from scipy.interpolate import PchipInterpolator

        filled = np.flatnonzero(np.isfinite(profiles.enclosed).sum(axis=1) > 1)
        if not filled.size:
            raise InputError("the profiles have no voids, or fewer than two shells")
        self._radii, self._curves = profiles.mean_radius[filled], []
        for row, radius in zip(profiles.enclosed[filled], self._radii, strict=True):
            known = np.isfinite(row)
            curve = PchipInterpolator(profiles.r_edges[1:][known], row[known])
            stretch = 1.0
            if threshold is not None:
                crossings = curve.solve(threshold, extrapolate=False)
                if not crossings.size or row[known][-1] < threshold:
                    raise InputError(
                        f"the profile of the voids of about {radius:.3g} Mpc/h does not rise through "
                        f"{threshold:g}: check void_delta and r_max, or pass rescale=False"
                    )
                stretch = crossings[-1]
            self._curves.append((curve, stretch))

    def __call__(self, r: np.ndarray, radius: np.ndarray) -> np.ndarray:
        total = np.zeros(r.shape)
        for (curve, stretch), share in zip(self._curves, np.eye(len(self._radii)), strict=True):
            first, last = curve.x[[0, -1]]
            # Beyond the last shell the density is taken to be the mean, which dilutes Δ.
            enclosed = curve(np.clip(r * stretch, first, last)) * np.minimum(last / (r * stretch), 1) ** 3
            total += np.interp(radius, self._radii, share) * enclosed
        return total
