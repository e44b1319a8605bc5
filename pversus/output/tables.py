"""Writing a table of numbers as FITS or CSV."""

import csv
import io
import os
from collections.abc import Mapping

import numpy as np

from ..errors import InputError, import_optional
from ..inputs.source import spans
from .writing import PathLike, atomic

_FITS_EXTENSIONS = (".fits", ".fit")


def check_table_format(path: PathLike) -> None:
    """Refuse, before the work is done, a name that `write_table` could not write."""
    extension = os.path.splitext(path)[1].lower()
    if extension in _FITS_EXTENSIONS:
        import_optional("astropy.io.fits", "fits", f"writing {path}")
    elif extension != ".csv":
        raise InputError(f"{path}: the name of a table must end in .fits or .csv")


def write_table(path: PathLike, columns: Mapping[str, np.ndarray], units: Mapping[str, str]) -> None:
    """Columns of one number a row, which read back exactly. CSV has one line of names, and no units."""
    check_table_format(path)
    with atomic(None, path) as temporary:
        if temporary.suffix.lower() in _FITS_EXTENSIONS:
            temporary.write_bytes(_as_fits(columns, units))
            return
        with temporary.open("w", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(columns)
            for start, stop in spans(0, max(map(len, columns.values()), default=0)):
                writer.writerows(zip(*(c[start:stop].tolist() for c in columns.values()), strict=True))


def _as_fits(columns: Mapping[str, np.ndarray], units: Mapping[str, str]) -> bytes:
    from astropy.io import fits

    row = [(name, column.dtype) for name, column in columns.items()]
    table = fits.BinTableHDU(np.rec.fromarrays(list(columns.values()), row))
    for column in table.columns:
        column.unit = units.get(column.name) or None
    image = io.BytesIO()
    table.writeto(image)
    return image.getvalue()
