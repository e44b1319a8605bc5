"""Finding input files, telling their format, and reading their bytes."""

import glob
import gzip
import math
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..errors import InputError
from .formats.gadget_header import gadget_header

_HDF5 = b"\x89HDF\r\n\x1a\n"
_REFUSED = {
    b"PK\x03\x04": "a zip archive (.npz, .xlsx, .zip); save the array or table as a file of its own",
    b"\x80\x02": "a Python pickle, which is never loaded",
    b"\x80\x03": "a Python pickle, which is never loaded",
    b"\x80\x04": "a Python pickle, which is never loaded",
    b"\x80\x05": "a Python pickle, which is never loaded",
    b"BZh9": "compressed with bzip2; unpack it, or use gzip",
    b"\xfd7zXZ": "compressed with xz; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
    b"PAR1": "a Parquet file",
    b"#ASDF": "an ASDF file",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"\x00\x01\x00\x00": "a damaged binary Gadget snapshot",
    b"\x08\x00\x00\x00HEAD": "a damaged binary Gadget snapshot",
    b"version https://git-lfs": "a Git LFS pointer, not the data; run `git lfs pull`",
}
_EXTENSIONS = {".npy": ".npy", ".fits": "FITS", ".fit": "FITS", ".h5": "HDF5", ".hdf5": "HDF5"}


def as_paths(value: Any) -> list[str] | None:
    """`value` as a list of paths, or None if it is something else, such as an array."""
    items = value if isinstance(value, list | tuple) else [value]
    if items and all(isinstance(item, str | os.PathLike) for item in items):
        return [os.fspath(item) for item in items]
    return None


def looks_like_path(text: str) -> bool:
    """It starts at a folder or ends in an extension, which the end of 1.e3 is not."""
    return bool(re.search(r"^(/|~|\.\.?/)|\.(?![eE][0-9]+$)[A-Za-z][A-Za-z0-9]+$", text))


def expand(patterns: Iterable[str]) -> list[str]:
    """The files that paths and globs name, each once. A glob's files are in natural order: 2 before 10."""
    found: dict[str, str] = {}
    for pattern in map(os.path.expanduser, patterns):
        matches = [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern), key=_natural)
        # Other snapshot readers take the name without its endings.
        matches = matches or [
            pattern + end for end in (".hdf5", ".0.hdf5", ".0") if os.path.isfile(pattern + end)
        ]
        if not matches:
            problem = "no file matches this pattern" if glob.escape(pattern) != pattern else "no such file"
            raise InputError(f"{pattern}: {problem}")
        for path in matches:
            if os.path.isdir(path):
                raise InputError(f"{path} is a directory: name the files, as in '{os.path.join(path, '*')}'")
            if not os.path.isfile(path):
                raise InputError(f"{path} is not an ordinary file: inputs are read more than once")
            found.setdefault(os.path.realpath(path), path)
    return list(found.values())


def _natural(path: str) -> list[Any]:
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", path))]


@contextmanager
def reading(path: str) -> Iterator[None]:
    """Report a file that cannot be read as bad input."""
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the gzip stream is truncated or damaged ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None


def is_gzip(path: str) -> bool:
    with reading(path), open(path, "rb") as file:
        return file.read(2) == b"\x1f\x8b"


@contextmanager
def open_bytes(path: str) -> Iterator[Any]:
    """A seekable binary stream of the file's content, unpacked on the fly if it is gzipped."""
    with reading(path), gzip.open(path) if is_gzip(path) else open(path, "rb") as stream:
        yield stream


def content_size(path: str) -> int:
    """Bytes in `open_bytes(path)`. This reads a gzipped file to its end, and so tests its checksum."""
    with open_bytes(path) as stream:
        if not isinstance(stream, gzip.GzipFile):
            return os.path.getsize(path)
        while stream.read(2**20):
            pass
        return stream.tell()


def require_size(path: str, needed: int, size: int, what: str) -> None:
    if size < needed:
        raise InputError(
            f"{path} is truncated: its header promises {what}, which takes {needed:,} bytes, "
            f"but the file holds {size:,}"
        )


def read_array(stream: Any, offset: int, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """The C-order array at byte `offset`. Unlike a memory map, it leaves no pages charged to the process."""
    data = np.empty(math.prod(shape) * dtype.itemsize, np.uint8)
    stream.seek(offset)
    if stream.readinto(data.data) != data.size:
        raise InputError(f"{stream.name} is truncated: it became shorter while it was being read")
    return data.view(dtype).reshape(shape)


def format_of(path: str) -> str:
    """One of ".npy", "FITS", "HDF5" and "text", from the file's first bytes."""
    with open_bytes(path) as stream:
        head = stream.read(4096 + len(_HDF5))
    if not head:
        raise InputError(f"{path}: the file is empty")
    if head.startswith(b"\x93NUMPY"):
        return ".npy"
    if head.startswith(b"SIMPLE  ="):
        return "FITS"
    if any(head.startswith(_HDF5, user_block) for user_block in (0, 512, 1024, 2048, 4096)):
        if is_gzip(path):
            raise InputError(f"{path}: a gzipped HDF5 file cannot be read in parts; unpack it first")
        return "HDF5"
    if gadget_header(head):
        return "Gadget"
    for magic, what in _REFUSED.items():
        if head.startswith(magic):
            raise InputError(f"{path} is {what}. pversus reads .npy, FITS, HDF5 and text files")
    promised = _EXTENSIONS.get(os.path.splitext(path.lower().removesuffix(".gz"))[1])
    if promised:
        raise InputError(
            f"{path} is not in {promised} format, despite its name: it starts with {head[:16]!r}"
        )
    return "text"
