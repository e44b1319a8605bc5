"""Arrays and tables that the caller holds in memory."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError
from ..source import UNNAMED, Block, Column, Source, field_names, fields_of, is_real, spans, split_fields


@dataclass(kw_only=True)
class ArraySource(Source):
    arrays: Block

    def blocks(self, columns: Collection[Column], start: int, stop: int) -> Iterator[Block]:
        fields = field_names(columns)
        for first, last in spans(start, stop):
            yield {name: _unmasked(self.arrays[name][first:last]) for name in fields}


def _unmasked(rows: np.ndarray) -> np.ndarray:
    """A read-only view, with NaN for masked values so that they are reported as missing."""
    if np.ma.is_masked(rows):
        return np.ma.filled(rows.astype(np.float64), np.nan)
    view = np.asarray(rows).view()
    view.flags.writeable = False
    return view


def open_array(value: Any, name: str) -> ArraySource:
    """Of None, an array, a list of rows, a dict of columns, an astropy Table or a pandas DataFrame."""
    try:
        arrays, units = _arrays_of(value)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} is not a table of real numbers: {error}") from None
    lengths = {len(array) for array in arrays.values()}
    if len(lengths) > 1:
        raise InputError(f"{name}: its columns have different lengths, {sorted(lengths)}")
    return ArraySource(
        name=name,
        format="array",
        rows=max(lengths, default=0),
        fields={key: sum(array.shape[1:]) for key, array in arrays.items()},
        units=units,
        fourth_is_weight=True,
        arrays=arrays,
    )


def _arrays_of(value: Any) -> tuple[Block, dict[str, str]]:
    if value is None:
        return {}, {}
    if isinstance(value, Mapping) or hasattr(value, "columns"):
        keys = value if isinstance(value, Mapping) else getattr(value.columns, "names", None) or value.columns
        columns = {str(key): value[key] for key in keys}
        if list(columns) != [str(index) for index in range(len(columns))] or isinstance(value, Mapping):
            arrays = {key: _plain(column) for key, column in columns.items()}
            arrays = {key: a for key, a in arrays.items() if is_real(a.dtype) and a.ndim in (1, 2)}
            if columns and not arrays:
                raise ValueError("none of its columns is numeric")
            return arrays, _units_of(columns)
    array = _plain(value)
    if array.ndim and not len(array):
        return {}, {}
    fields = fields_of(array.dtype, array.shape)
    if not fields:
        raise ValueError(f"it has shape {array.shape} and type {array.dtype}")
    return split_fields(array, fields), _units_of({UNNAMED: value})


def _plain(value: Any) -> np.ndarray:
    return np.ma.MaskedArray(value, subok=False) if np.ma.isMaskedArray(value) else np.asarray(value)


def _units_of(columns: dict[str, Any]) -> dict[str, str]:
    return {key: str(c.unit) for key, c in columns.items() if getattr(c, "unit", None) is not None}


def fingerprint(arrays: Collection[np.ndarray], sample: bool = False) -> bytes:
    """A digest of the arrays' content, or of some of their rows."""
    import hashlib  # it loads OpenSSL, which a run from files never needs

    digest = hashlib.sha256()
    for array in arrays:
        rows = array[:: max(1, len(array) // 4)] if sample else array
        digest.update(repr((array.shape, array.dtype)).encode())
        for first, last in spans(0, len(rows), rows.itemsize * math.prod(rows.shape[1:])):
            digest.update(np.ascontiguousarray(rows[first:last]).reshape(-1).view(np.uint8).data)
    return digest.digest()
