"""Opening the HDF5 files that pversus itself wrote."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from ..errors import InputError
from ..inputs.formats.hdf5 import open_hdf5
from .writing import PathLike

if TYPE_CHECKING:
    import h5py


@contextmanager
def open_own(path: PathLike, kind: str, marker: str, version: int) -> Iterator["h5py.File"]:
    """A file of this `kind`, which is known by a dataset at `marker`, up to this format version."""
    if not os.path.exists(path):
        raise InputError(f"{path}: no such file")
    with open_hdf5(os.fspath(path)) as file:
        if marker not in file or "format_version" not in file.attrs:
            raise InputError(f"{path} is not a pversus {kind}")
        if (found := file.attrs["format_version"]) > version:
            raise InputError(f"{path} has format version {found}, newer than {version}: upgrade pversus")
        yield file


def is_own(path: PathLike, marker: str) -> bool:
    """Of any version."""
    with suppress(InputError), open_own(path, "file", marker, sys.maxsize):
        return True
    return False
