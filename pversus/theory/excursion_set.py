"""The abundance of voids from random walks between two barriers."""

import numpy as np
from numpy.typing import ArrayLike

from .. import checked
from ..errors import InputError
from .power import sigma_and_slope

_C = 1.594
"""The exponent of the fit to spherical expansion (Bernardeau 1994)."""


def linear_threshold(delta: ArrayLike) -> np.ndarray:
    """The linear density contrast that evolves into the enclosed matter contrast `delta`."""
    return _C * (1 - (1 + checked.values("delta", delta, -1)) ** (-1 / _C))


def nonlinear_threshold(delta_linear: ArrayLike) -> np.ndarray:
    """The enclosed matter contrast that the linear contrast `delta_linear` evolves into."""
    return (1 - checked.values("delta_linear", delta_linear, below=_C) / _C) ** -_C - 1


def multiplicity(sigma: ArrayLike, delta_linear: float = -2.71, delta_c: float = 1.69) -> np.ndarray:
    """The excursion set's f(σ) at each `sigma`, the rms linear density contrast on a scale.

    It is the fraction of random walks, per ln σ, that first reach the voids' barrier `delta_linear` there,
    and have not reached the barrier of collapse, `delta_c`.
    """
    depth = -checked.number("delta_linear", delta_linear, below=0)
    span = depth + checked.number("delta_c", delta_c, 0)
    d, x = depth / span, checked.values("sigma", sigma, 0)[..., None] / span
    modes = np.pi * np.arange(1, 13)
    series = 2 * modes * x**2 * np.sin(modes * d) * np.exp(-((modes * x) ** 2) / 2)
    # At small x that series cancels to rounding noise. Its Poisson resummation, over the images of the
    # barriers, is the same function. At the switch both have converged far below double precision.
    images = (d + 2 * np.arange(-6, 7)) / x
    resummed = np.sqrt(2 / np.pi) * images * np.exp(-(images**2) / 2)
    return np.where(x[..., 0] < 0.6, resummed.sum(-1), series.sum(-1))[()]


def size_function(
    radii: ArrayLike,
    k: ArrayLike,
    pk: ArrayLike,
    void_delta: float = -0.8,
    void_bias: float = 1.0,
    delta_c: float = 1.69,
    model: str = "vdn",
    *,
    q_par: float = 1.0,
    q_perp: float = 1.0,
) -> np.ndarray:
    """The predicted void size function dn/dlnR, in (h/Mpc)³, with the shape of `radii`.

    Args:
        radii: The voids' radii, in Mpc/h.
        k, pk: The linear power spectrum at the tracers' redshift, in h/Mpc and (Mpc/h)³.
        void_delta: The tracers' density contrast within a void, as given to the finder.
        void_bias: The ratio of the tracers' contrast within a void to the matter's. The threshold for
            the matter is thus `void_delta / void_bias`.
        delta_c: The linear contrast at which a region collapses.
        model: As voids expand, "vdn" (Jennings, Li & Hu 2013) conserves their volume and "svdw"
            (Sheth & van de Weygaert 2004) their number.
        q_par, q_perp: The Alcock–Paczynski factors of a stretched box. `radii` and dn/dlnR are then those
            in the fiducial cosmology, as the finder measures them.
    """
    if not isinstance(model, str) or model.lower() not in ("vdn", "svdw"):
        raise InputError(f"model must be 'vdn' or 'svdw', not {model!r}")
    dilation = checked.number("q_perp", q_perp, 0) ** 2 * checked.number("q_par", q_par, 0)
    radii = checked.values("radii", radii, 0) * dilation ** (1 / 3)  # the true ones
    void_delta = checked.number("void_delta (the theory is of voids, not peaks)", void_delta, below=0)
    matter_delta = void_delta / checked.number("void_bias", void_bias, 0)
    checked.number("the matter threshold void_delta / void_bias", matter_delta, -1)
    linear_radii = np.asarray(radii * (1 + matter_delta) ** (1 / 3))
    sigma, slope = sigma_and_slope(linear_radii, k, pk)
    volume = 4 * np.pi / 3 * (radii if model.lower() == "vdn" else linear_radii) ** 3
    return multiplicity(sigma, float(linear_threshold(matter_delta)), delta_c) * slope / volume * dilation
