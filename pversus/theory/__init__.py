"""Predictions to lay on a measured size function (Findlay & Nadathur 2026). Nothing here uses MPI.

Lengths are in Mpc/h, wavenumbers in h/Mpc and power spectra in (Mpc/h)³.
"""

from .bias import measured_void_bias, void_bias
from .excursion_set import linear_threshold, multiplicity, nonlinear_threshold, size_function
from .power import camb_power, load_power, sigma
from .profiles import Profiles
from .size_bias import SizeBias
from .synthetic import SyntheticVoids

__all__ = [
    "Profiles",
    "SizeBias",
    "SyntheticVoids",
    "camb_power",
    "linear_threshold",
    "load_power",
    "measured_void_bias",
    "multiplicity",
    "nonlinear_threshold",
    "sigma",
    "size_function",
    "void_bias",
]
