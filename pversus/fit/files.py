"""victor's three flat HDF5 files, and the YAML file that names them."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np

from .._version import __version__
from ..errors import InputError
from ..output.writing import atomic, check_writable, new_hdf5
from .inputs import FitInputs

DATA, COVARIANCE, MODEL, SETTINGS = NAMES = "data.h5", "covariance.h5", "model.h5", "victor.yaml"


def write_files(folder: str, fit: FitInputs, overwrite: bool) -> None:
    """None of them appears until all are written."""
    try:
        os.makedirs(folder, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    paths = {name: os.path.join(folder, name) for name in NAMES}
    for path in paths.values():  # the inputs first, since --overwrite is no remedy for one
        check_writable(path, True, fit.sources)
    for path in paths.values():
        check_writable(path, overwrite)
    with ExitStack() as stack:
        temporary = {name: stack.enter_context(atomic(None, path)) for name, path in paths.items()}
        for name, datasets in (DATA, fit.data), (COVARIANCE, fit.covariance), (MODEL, fit.model):
            with new_hdf5(temporary[name]) as file:
                file.attrs["pversus_version"] = __version__
                file.update(datasets)
        temporary[SETTINGS].write_text(_settings_text(fit, os.path.abspath(folder)), "ascii")


def _settings_text(fit: FitInputs, folder: str) -> str:
    lines = [f"# victor's settings, from pversus {__version__}. If this folder is moved, change both `dir`s."]
    lines += [f"# Accepted difference in {name}: {_quoted(text)}" for name, text in fit.accepted.items()]
    return "\n".join([*lines, *_yaml(_settings(fit, folder)), ""])


def _settings(fit: FitInputs, folder: str) -> dict[str, Any]:
    has_grid = "beta" in fit.data
    grid = {"beta_key": "beta"} if has_grid else {}
    multipoles = {"reconstruction": has_grid, **grid, "format": "multipoles"}
    return {
        "model": {
            "dir": folder,
            "input_model_data_file": MODEL,
            "rsd_model": "streaming",
            "z_eff": fit.redshift,
            "cosmology": {"Omega_m": fit.omega_m},
            "realspace_ccf": multipoles | {"ccf_keys": ["r", *fit.real_poles], "assume_isotropic": True},
            "matter_ccf": {
                "model": "template",
                "integrated": False,
                "template_keys": ["rdelta", "delta"],
                "template_sigma8": fit.sigma8,
            },
            "velocity_pdf": {
                "mean": {"model": "linear"},
                "dispersion": {"model": "template", "template_keys": ["rsv", "sigmav"]},
                # The templates then dilate with the data, so that only ε is measured, and no absolute size.
                "rescale_templates_independent_of_AP": False,
            },
        },
        "data": {
            "dir": folder,
            "redshift_space_ccf": {"data_file": DATA, **multipoles, "ccf_keys": ["s", *fit.poles]},
            "covariance_matrix": {
                "data_file": COVARIANCE,
                "cov_key": "covmat",
                "fixed_beta": not has_grid,
                **grid,
            },
            "beta_interpolation": "datavector",
            "likelihood": {"form": "sellentin", "nmocks": fit.mocks},
        },
    }


def _yaml(block: dict[str, Any], indent: str = "") -> Iterator[str]:
    """By hand, since PyYAML is optional."""
    for key, value in block.items():
        if isinstance(value, dict):
            yield f"{indent}{key}:"
            yield from _yaml(value, indent + "  ")
        else:
            yield f"{indent}{key}: {_scalar(value)}"


def _scalar(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_scalar, value))}]"
    if isinstance(value, float):
        return np.format_float_positional(value, trim="0")  # PyYAML reads 1e-05 as text
    return _quoted(value) if isinstance(value, str) else str(value).lower()


def _quoted(text: str) -> str:
    """Not as JSON, which splits some characters into two that YAML does not join again."""
    escaped = (c if " " <= c <= "~" and c not in '"\\' else f"\\U{ord(c):08x}" for c in text)
    return f'"{"".join(escaped)}"'
