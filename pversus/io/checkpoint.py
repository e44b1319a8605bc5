"""The checkpoint file: the spheres so far, and what they were found with."""

import json
import os
from typing import Any

import numpy as np

from .._version import __version__
from ..errors import InputError
from ..voids.spheres import SPHERE
from .hdf5 import open_own
from .output import PathLike, atomic, check_writable, new_hdf5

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
        for name, saved in json.loads(file.attrs["identity"]).items():
            if saved != (now := json.loads(json.dumps(identity[name]))) or type(saved) is not type(now):
                detail = "data, weights or mesh settings" if name == "input" else f"{saved} there, {now} now"
                raise InputError(
                    f"checkpoint {path} was made with different {name} ({detail}): "
                    "repeat that run, or choose another checkpoint file"
                )
        return file["checkpoint"][...].astype(SPHERE), int(file.attrs["radii_done"])
