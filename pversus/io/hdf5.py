"""Opening the HDF5 files that pversus itself wrote."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ..errors import InputError
from .output import PathLike

if TYPE_CHECKING:
    import h5py


@contextmanager
def open_own(path: PathLike, kind: str, marker: str, version: int) -> Iterator["h5py.File"]:
    """A file of this `kind`, which is known by a dataset at `marker`, up to this format version."""
    import h5py

    if not os.path.exists(path):
        raise InputError(f"{path}: no such file")
    try:
        with h5py.File(path, "r", locking=False) as file:
            if marker not in file or "format_version" not in file.attrs:
                raise InputError(f"{path} is not a pversus {kind}")
            if (found := file.attrs["format_version"]) > version:
                raise InputError(f"{path} has format version {found}, newer than {version}: upgrade pversus")
            yield file
    except (OSError, KeyError) as error:
        raise InputError(f"{path} is not a pversus {kind}, or is damaged: {error}") from None
