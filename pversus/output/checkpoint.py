"""The checkpoint file: the spheres so far, and what they were found with. docs/clusters.md has its format."""

import json
import math
import os
from typing import Any

import numpy as np

from .._version import __version__
from ..data.spheres import SPHERE
from ..errors import InputError
from .reopening import open_own
from .writing import PathLike, atomic, check_writable, new_hdf5

FORMAT_VERSION = 1


def write_checkpoint(path: PathLike, identity: dict[str, Any], spheres: np.ndarray, radii_done: int) -> None:
    with atomic(None, path) as temporary, new_hdf5(temporary) as file:
        file.attrs.update(format_version=FORMAT_VERSION, pversus_version=__version__)
        file.attrs.update(identity=json.dumps(identity), radii_done=radii_done)
        file.create_dataset("checkpoint", data=spheres, fletcher32=len(spheres) > 0)


def read_checkpoint(path: PathLike, identity: dict[str, Any]) -> tuple[np.ndarray, int]:
    """The spheres and the number of radii done; none of either if there is no file yet."""
    check_writable(path, overwrite=True)
    if not os.path.exists(path):
        return np.empty(0, SPHERE), 0
    with open_own(path, "checkpoint", "checkpoint", FORMAT_VERSION) as file:
        spheres, version = file["checkpoint"][...], file.attrs["pversus_version"]
        try:
            saved, done = dict(json.loads(file.attrs["identity"])), int(file.attrs["radii_done"])
            spheres = spheres[list(SPHERE.names or ())].astype(SPHERE)
        except (ValueError, TypeError, IndexError) as error:
            raise InputError(f"checkpoint {path} is damaged: {error}") from None
    if difference := _difference(saved, json.loads(json.dumps(identity)), version):
        raise InputError(
            f"checkpoint {path} was made with {difference}: repeat that run, or delete the checkpoint, "
            "or choose another file"
        )
    # Resizing searches one radius more than it is given.
    most, cells = len(identity["radii"]) + identity["config_space_resizing"], math.prod(identity["nmesh"])
    valid = (spheres["level"] >= 0) & (spheres["level"] < done) & (spheres["cell"] >= 0)
    if not 0 <= done <= most or not (valid & (spheres["cell"] < cells)).all():
        raise InputError(f"checkpoint {path} is damaged: its spheres do not fit its mesh and radii")
    return spheres, done


def _difference(saved: dict[str, Any], now: dict[str, Any], version: str) -> str | None:
    # The input comes last, since most other differences change its checksum too.
    for name in sorted(saved, key=lambda name: name == "input"):
        # As overlaps, True and 1.0 are different modes.
        if saved[name] == now.get(name) and type(saved[name]) is type(now.get(name)):
            continue
        if name != "input":
            return f"different {name} ({saved[name]} there, {now.get(name)} now)"
        rounding = "" if version == __version__ else f", or the rounding of pversus {version}"
        return f"a different input (other data, weights, randoms or mesh settings{rounding})"
    return None
