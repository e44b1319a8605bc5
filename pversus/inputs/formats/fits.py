"""FITS tables and images. Astropy parses the headers; the data are read in blocks, also through gzip."""

import math
import re
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError, import_optional
from ..files import content_size, open_bytes, require_size
from ..source import Block, Column, Source, field_names, fields_of
from .npy import ArrayFileSource
from .raw import RawArray

_RECORD, _CARD = 2880, 80
_LONGEST_HEADER = 2000 * _RECORD
_IMAGE_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_NUMBER_TYPES = {"B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8", "L": "S1"}
_OTHER_BITS = {"X": 1, "A": 8, "C": 64, "M": 128, "P": 64, "Q": 128}


@dataclass(frozen=True)
class Hdu:
    path: str
    index: int
    header: Any
    offset: int  # of the data

    @property
    def name(self) -> str:
        return str(self.header.get("EXTNAME", "")).strip().lower()

    @property
    def is_table(self) -> bool:
        return self.header.get("XTENSION") in ("BINTABLE", "A3DTABLE", "TABLE")

    @property
    def shape(self) -> tuple[int, ...]:
        """In C order, the reverse of the header's."""
        return tuple(int(self.header[f"NAXIS{axis}"]) for axis in range(self.header["NAXIS"], 0, -1))

    @property
    def size(self) -> int:
        values = math.prod(self.shape) + self.header.get("PCOUNT", 0) if self.shape else 0
        return values * self.header.get("GCOUNT", 1) * abs(self.header["BITPIX"]) // 8

    def image(self) -> RawArray:
        if self.header.get("BSCALE", 1) != 1 or self.header.get("BZERO", 0) != 0:
            raise InputError(f"{self.path}: the image is scaled (BSCALE, BZERO); save it as floating point")
        return RawArray(self.path, self.offset, self.shape, np.dtype(_IMAGE_TYPES[self.header["BITPIX"]]))


@contextmanager
def open_fits(path: str) -> Iterator[list[Hdu]]:
    """All headers, checked against the file's size. A card that the block cannot use is bad input."""
    fits = import_optional("astropy.io.fits", "fits", f"{path} is a FITS file, and reading it")
    size = content_size(path)
    try:
        with warnings.catch_warnings(), open_bytes(path) as stream:
            warnings.simplefilter("ignore")  # about cards that we do not read
            hdus: list[Hdu] = []
            while text := _next_header(path, stream):
                hdu = Hdu(path, len(hdus), fits.Header.fromstring(text), stream.tell())
                if min(hdu.size, 0, *hdu.shape) < 0:
                    raise ValueError(f"a negative size in extension {hdu.index}")
                what = f"{hdu.shape[0]:,} rows" if hdu.is_table else f"an image of shape {hdu.shape}"
                require_size(path, hdu.offset + hdu.size, size, what)
                hdus.append(hdu)
                stream.seek(hdu.offset + -(-hdu.size // _RECORD) * _RECORD)
            yield hdus
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, fits.VerifyError) as error:
        raise InputError(f"{path}: a FITS header is damaged ({error})") from None


def _next_header(path: str, stream: Any) -> bytes:
    text = record = stream.read(_RECORD)
    if not text or not any(word.startswith(text[:8]) for word in (b"SIMPLE  ", b"XTENSION")):
        return b""
    while len(record) == _RECORD and len(text) < _LONGEST_HEADER:
        if any(record.startswith(b"END     ", start) for start in range(0, _RECORD, _CARD)):
            return text
        record = stream.read(_RECORD)
        text += record
    raise InputError(f"{path} is truncated or damaged: a FITS header has no end")


@dataclass(frozen=True)
class _Coding:
    """How a column's stored values stand for numbers."""

    form: str
    scale: float
    zero: float
    null: int | str | None

    def decode(self, stored: np.ndarray) -> np.ndarray:
        if self.form == "L":
            return np.where(stored == b"", np.nan, stored == b"T")
        if self.form == "text":
            text = np.char.strip(np.char.replace(stored, b"D", b"E"))
            missing = (text == b"") | (text == str(self.null).strip().encode())
            return np.where(missing, b"nan", text).astype(np.float64) * self.scale + self.zero
        values = stored
        if (self.scale, self.zero) != (1, 0):
            values = stored.astype(np.float64) * self.scale + self.zero
        if self.null is not None and stored.dtype.kind in "iu":
            values = np.where(stored == self.null, np.nan, values)
        return values


@dataclass(kw_only=True)
class FitsTable(Source):
    table: RawArray
    codings: dict[str, _Coding]

    def blocks(self, columns: Collection[Column], start: int, stop: int) -> Iterator[Block]:
        fields = field_names(columns)
        for rows in self.table.blocks(start, stop):
            try:
                yield {name: self.codings[name].decode(rows[name]) for name in fields}
            except ValueError as error:
                raise InputError(f"{self.name}: in {', '.join(fields)}, {error}") from None


def open_fits_catalogue(path: str) -> Source:
    """The first table with rows of numbers, or else an (N, 3) image."""
    with open_fits(path) as hdus:
        if hdus[0].shape[2:] and not any(hdu.is_table for hdu in hdus):
            raise InputError(f"{path} holds a 3-D image, not a table; pass a mesh as --mesh (delta_mesh)")
        tables = [(hdu, _table(hdu)) for hdu in hdus if hdu.is_table]
        filled = [(hdu, table) for hdu, table in tables if table.rows and table.fields]
        if len(filled) > 1:
            hdu, table = filled[0]
            table.warnings.append(f"{path} has {len(filled)} tables: only extension {hdu.index} is read")
        if tables:
            return (filled or tables)[0][1]
        for array in (hdu.image() for hdu in hdus if hdu.shape):
            if fields := fields_of(array.dtype, array.shape):
                rows = array.shape[0]
                return ArrayFileSource(name=path, format="FITS image", rows=rows, fields=fields, array=array)
    raise InputError(f"{path} holds no table: it may be truncated")


def _table(hdu: Hdu) -> FitsTable:
    header = hdu.header
    if header.get("ZTABLE") or header.get("ZIMAGE"):
        raise InputError(f"{hdu.path} is tile-compressed: unpack it with funpack")
    rows, row_bytes = hdu.shape
    layout, codings, units, offset = {}, {}, {}, 0
    for number in range(1, header["TFIELDS"] + 1):
        form = header[f"TFORM{number}"].strip().upper()
        if header["XTENSION"] == "TABLE":
            offset, code = header[f"TBCOL{number}"] - 1, "text"
            size = int(form[1:].partition(".")[0])
            dtype = None if form[0] == "A" else np.dtype(f"S{size}")
        else:
            code, dtype, size = _binary_column(form)
        name = str(header.get(f"TTYPE{number}", "")).strip() or f"col{number}"
        if dtype is not None:
            if name in layout:
                raise InputError(f"{hdu.path} has two columns called {name}")
            layout[name] = dtype, offset
            scale, zero = float(header.get(f"TSCAL{number}", 1)), float(header.get(f"TZERO{number}", 0))
            codings[name] = _Coding(code, scale, zero, header.get(f"TNULL{number}"))
            units[name] = str(header.get(f"TUNIT{number}", ""))
        offset += size
    if header["XTENSION"] != "TABLE" and offset != row_bytes:
        raise ValueError(f"its columns take {offset} bytes, and its rows {row_bytes}")
    formats, offsets = [kind for kind, _ in layout.values()], [at for _, at in layout.values()]
    row = np.dtype({"names": list(layout), "formats": formats, "offsets": offsets, "itemsize": row_bytes})
    return FitsTable(
        name=hdu.path,
        format="FITS table",
        rows=rows,
        fields={name: sum(kind.shape) for name, (kind, _) in layout.items()},
        units=units,
        table=RawArray(hdu.path, hdu.offset, (rows,), row),
        codings=codings,
    )


def _binary_column(form: str) -> tuple[str, np.dtype | None, int]:
    """The type code of a TFORM, its dtype if it holds real numbers, and its size in bytes."""
    match = re.match(r"([0-9]*)([A-Z])", form)
    if not match:
        raise ValueError(f"TFORM {form!r}")
    count, code = int(match[1] or 1), match[2]
    if code not in _NUMBER_TYPES:
        return code, None, -(-count * _OTHER_BITS[code] // 8)
    dtype = np.dtype((_NUMBER_TYPES[code], () if count == 1 else (count,)))
    return code, dtype if count else None, dtype.itemsize
