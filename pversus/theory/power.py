"""The linear power spectrum: where it comes from, and its variance in spheres."""

import os

import numpy as np
from numpy.typing import ArrayLike

from .. import checked
from ..errors import InputError, import_optional
from ..inputs.formats.text import open_text
from ..inputs.source import Column

_MOST_EXTRAPOLATED = 0.01
"""The share of σ² that may come from beyond the ends of the table."""


def load_power(path: str | os.PathLike[str]) -> tuple[np.ndarray, np.ndarray]:
    """Read a linear power spectrum, and return `k` in h/Mpc and `pk` in (Mpc/h)³.

    `path` is a text or .npy file with these as its first two columns, or a .npz file with `k` and `pk`.
    """
    name = os.fspath(path)
    try:
        return _checked(*_read_columns(name))
    except OSError as error:
        raise InputError(f"{name}: cannot read the power spectrum: {error.strerror or error}") from None
    except (ValueError, KeyError, EOFError) as error:
        raise InputError(f"{name} is not a table of k and P(k): {error}") from None


def _read_columns(name: str) -> tuple[np.ndarray, np.ndarray]:
    if name.endswith(".npz"):
        with np.load(name) as archive:
            return archive["k"], archive["pk"]
    table = np.load(name) if name.endswith(".npy") else _text_table(name)
    if table.ndim != 2 or min(table.shape) < 2:
        raise ValueError(f"its shape is {table.shape}")
    return (table[0], table[1]) if len(table) == 2 < table.shape[1] else (table[:, 0], table[:, 1])


def _text_table(name: str) -> np.ndarray:
    text = open_text(name)
    columns = [Column(field, i) for field, width in text.fields.items() for i in [*range(width)] or [None]][
        :2
    ]
    blocks = text.blocks(columns, 0, text.rows)
    return np.concatenate([np.column_stack([column.of(block) for column in columns]) for block in blocks])


def camb_power(
    redshift: float,
    *,
    h: float = 0.6736,
    omega_b: float = 0.02237,
    omega_cdm: float = 0.12,
    n_s: float = 0.9649,
    A_s: float = 2.083e-9,
    sigma8: float | None = None,
    m_nu: float = 0.06,
    w0: float = -1.0,
    wa: float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """The linear power spectrum at `redshift`, from CAMB, as `k` in h/Mpc and `pk` in (Mpc/h)³.

    It is that of cold dark matter and baryons in a flat universe. The defaults are Planck 2018.

    Args:
        h: The Hubble constant, in units of 100 km/s/Mpc.
        omega_b, omega_cdm: Ωh² of baryons and of cold dark matter.
        n_s, A_s: The slope and the amplitude of the primordial spectrum.
        sigma8: σ₈ of all matter today. If it is given, it sets the amplitude in place of `A_s`.
        m_nu: The sum of the neutrinos' masses, in eV.
        w0, wa: Dark energy's equation of state, w = w0 + wa (1 − a).
    """
    if checked.number("redshift", redshift) < 0:
        raise InputError(f"redshift must not be negative, not {redshift:g}")
    parameters = {
        "H0": 100 * checked.number("h", h, 0.2, 1.5),
        "ombh2": checked.number("omega_b", omega_b, 0),
        "omch2": checked.number("omega_cdm", omega_cdm, 0),
        "ns": checked.number("n_s", n_s),
        "As": checked.number("A_s", A_s, 0),
        "mnu": checked.number("m_nu", m_nu),
        "w": checked.number("w0", w0),
        "wa": checked.number("wa", wa),
    }
    sigma8 = None if sigma8 is None else checked.number("sigma8", sigma8, 0)
    camb = import_optional("camb", "camb", "Computing a power spectrum")
    redshifts = [float(redshift), 0.0] if redshift else [0.0]
    try:
        settings = camb.set_params(
            **parameters, dark_energy_model="ppf", redshifts=redshifts, kmax=21 * h, WantCls=False
        )
        results = camb.get_results(settings)
        k, _, pk = results.get_matter_power_spectrum(1e-4, 20, 600, var1="delta_nonu", var2="delta_nonu")
    except (camb.CAMBError, ValueError) as error:
        raise InputError(f"CAMB refuses this cosmology: {error}") from None
    return k, pk[-1] * (1.0 if sigma8 is None else (sigma8 / results.get_sigma8_0()) ** 2)


def sigma(radii: ArrayLike, k: ArrayLike, pk: ArrayLike) -> np.ndarray:
    """The rms of the linear density contrast in spheres of these `radii`, in Mpc/h.

    `k`, in h/Mpc, and `pk`, in (Mpc/h)³, are the linear power spectrum. It is continued as a power law at
    both ends, and refused if over 1% of the variance would come from there.
    """
    return sigma_and_slope(checked.values("radii", radii, 0), k, pk)[0]


def sigma_and_slope(radii: np.ndarray, k: ArrayLike, pk: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """σ and d ln σ⁻¹ / d ln R. The table is continued as a power law at both ends."""
    from scipy.interpolate import PchipInterpolator
    from scipy.special import spherical_jn

    k, pk = _checked(k, pk)
    ln_k, ln_power = np.log(k), np.log(k**3 * pk / (2 * np.pi**2))
    table = PchipInterpolator(ln_k, ln_power)
    low_slope, high_slope = (np.diff(ln_power) / np.diff(ln_k))[[0, -1]]
    # The integral is over x = kR, so that one sampling of the window's wiggles serves every radius.
    ln_x, step = np.linspace(np.log(1e-5), np.log(1e3), 4096, retstep=True)
    x = np.exp(ln_x)
    window = 3 * spherical_jn(1, x) / x
    weight, slope_weight = step * window**2, step * window * 3 * spherical_jn(2, x)
    variance, slope = np.empty(radii.shape), np.empty(radii.shape)
    for index, radius in np.ndenumerate(radii):
        wanted = ln_x - np.log(radius)
        within = np.clip(wanted, ln_k[0], ln_k[-1])
        beyond = wanted - within
        power = np.exp(np.minimum(table(within) + beyond * np.where(beyond < 0, low_slope, high_slope), 600))
        variance[index] = power @ weight
        slope[index] = power @ slope_weight / variance[index]
        if power @ (weight * (beyond != 0)) > _MOST_EXTRAPOLATED * variance[index]:
            raise InputError(
                f"k from {k[0]:g} to {k[-1]:g} h/Mpc is too short a range for σ at {radius:g} Mpc/h: "
                f"give P(k) from about {min(k[0], 0.02 / radius):.1g} to {max(k[-1], 20 / radius):.2g}"
            )
    return np.sqrt(variance), slope[()]


def _checked(k: ArrayLike, pk: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    k, pk = checked.rising("k", k, 0), checked.values("pk", pk, 0)
    if pk.shape != k.shape:
        raise InputError(f"pk must have one value for each of the {k.size} of k, not the shape {pk.shape}")
    return k, pk
