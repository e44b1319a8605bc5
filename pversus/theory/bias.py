"""The void bias b_v: the ratio of the tracers' enclosed density contrast to the matter's."""

import numpy as np

from .. import checked
from ..errors import InputError
from .profiles import Profiles


def void_bias(linear_bias: float, slope: float = 0.96, offset: float = 0.26) -> float:
    """The void bias b_v = `slope` · `linear_bias` + `offset`, from the tracers' large-scale bias.

    b_v is the ratio of the tracers' density contrast within a void to the matter's. `size_function` takes it.
    The defaults are those of Contarini et al. 2022.
    """
    linear_bias = checked.number("linear_bias", linear_bias, 0)
    return checked.number("slope", slope) * linear_bias + checked.number("offset", offset)


def measured_void_bias(tracers: Profiles, matter: Profiles) -> float:
    """The void bias b_v, from the profiles of the `tracers` and of the `matter` round the same voids.

    It is the ratio of their enclosed contrasts at the void's radius, averaged over the bins of radius.
    Each bin counts by its number of voids.
    """
    if not (isinstance(tracers, Profiles) and isinstance(matter, Profiles)):
        raise InputError("measured_void_bias takes two Profiles: the tracers' and the matter's")
    if not np.array_equal(tracers.counts, matter.counts) or not np.allclose(
        tracers.mean_radius, matter.mean_radius, equal_nan=True
    ):
        raise InputError("the tracer and matter profiles must be of the same voids, in the same radius_bins")
    filled = tracers.counts > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = (_enclosed_at_radius(tracers) / _enclosed_at_radius(matter))[filled]
    if not ratios.size or not np.isfinite(ratios).all():
        raise InputError("the profiles give no void bias: they have no voids, or no contrast at r = R")
    return float(np.average(ratios, weights=tracers.counts[filled]))


def _enclosed_at_radius(profiles: Profiles) -> np.ndarray:
    r = profiles.r_edges[1:]
    if not r[0] <= 1 <= r[-1]:
        raise InputError(f"the void bias needs Δ at r = R, and these profiles span {r[0]:g} to {r[-1]:g} R")
    return np.array([np.interp(1, r, row) for row in profiles.enclosed])
