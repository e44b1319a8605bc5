"""Parquet tables, through pyarrow."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError, import_optional
from ..shares import overlaps
from ..source import Block, Column, Source, field_names

_BATCH_ROWS = 2**16
_ASTROPY_UNIT = re.compile(r"\{name: '?([^,']+)'?, unit: '?([^,'}]+)")


@contextmanager
def _opened(path: str) -> Iterator[Any]:
    parquet = import_optional("pyarrow.parquet", "parquet", f"{path} is a Parquet file, and reading it")
    import pyarrow

    try:
        # Without a buffer, pyarrow holds a whole row group, which may be the whole file.
        with parquet.ParquetFile(path, buffer_size=2**20, pre_buffer=False) as file:
            yield file
    except (pyarrow.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{path}: the Parquet file is truncated, damaged or unreadable ({error})") from None


@dataclass(kw_only=True)
class ParquetSource(Source):
    def blocks(self, columns: Collection[Column], start: int, stop: int) -> Iterator[Block]:
        names = field_names(columns)
        with _opened(self.path) as file:
            lengths = [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]
            for group, first, last in overlaps(lengths, range(start, stop)):
                row = 0  # a row group can be decoded only from its start
                for batch in file.iter_batches(_BATCH_ROWS, [group], names, use_threads=False):
                    if len(wanted := batch[max(first - row, 0) : last - row]):
                        yield {name: self._values(name, wanted[name]) for name in names}
                    if (row := row + len(batch)) >= last:
                        break
                if row < last:
                    raise InputError(f"{self.name} is damaged: row group {group} has too few rows")

    def _values(self, name: str, column: Any) -> np.ndarray:
        """Nulls become NaN, to be reported as missing."""
        rows, width = len(column), self.fields[name]
        if width:
            from pyarrow.compute import list_value_length

            if (np.asarray(list_value_length(column)) != width).any():
                raise InputError(f"{self.name}: not every row of {name} holds {width} numbers")
            column = column.flatten()
        values = (column.cast("float64", safe=False) if column.null_count else column).to_numpy(False)
        return values.reshape(rows, width) if width else values


def open_parquet(path: str) -> Source:
    with _opened(path) as file:
        from pyarrow import types

        def is_number(kind: Any) -> bool:
            return types.is_floating(kind) or types.is_integer(kind) or types.is_boolean(kind)

        schema, rows, fields = file.schema_arrow, file.metadata.num_rows, {}
        for field in schema:
            lists = types.is_list, types.is_large_list, types.is_fixed_size_list
            if is_number(field.type):
                fields[field.name] = 0
            elif rows and any(test(field.type) for test in lists) and is_number(field.type.value_type):
                first = next(file.iter_batches(1, columns=[field.name], use_threads=False))[0][0]
                if width := len(first.as_py() or ()):
                    fields[field.name] = width
        units = dict(_ASTROPY_UNIT.findall((schema.metadata or {}).get(b"table_meta_yaml", b"").decode()))
        for field in schema:
            if unit := (field.metadata or {}).get(b"unit"):
                units[field.name] = unit.decode()
    return ParquetSource(name=path, format="Parquet", rows=rows, fields=fields, units=units)
