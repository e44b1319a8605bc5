"""The ASDF container as Abacus writes it: a YAML tree, then one block for each array, in Blosc frames.

The asdf library unpacks a block whole, so it cannot give a rank its share in bounded memory.
"""

import math
import os
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import numpy as np

from ...errors import InputError, import_optional
from ..files import open_bytes, read_array, require_size
from ..source import current_folder

_PURPOSE = "reading Abacus's ASDF files"
_BLOCK = struct.Struct(">4sHI4sQQQ")  # magic, header size, flags, codec; allocated, used and unpacked bytes
_FRAME_BYTES = 20  # a big-endian length, then Blosc's header
_LONGEST_TREE = 2**24
_PLAIN, _BLOSC = bytes(4), b"blsc"


@dataclass(frozen=True)
class AsdfArray:
    path: str
    shape: tuple[int, ...]
    dtype: np.dtype
    offset: int
    stored: int  # bytes in the file
    unpacked: int
    compressed: bool
    folder: str = field(default_factory=current_folder)

    def read(self, ranges: Iterable[tuple[int, int]]) -> Iterator[np.ndarray]:
        """The rows of each of some ascending ranges. A frame that two ranges share is unpacked once."""
        row_bytes = math.prod(self.shape[1:]) * self.dtype.itemsize
        with open_bytes(os.path.join(self.folder, self.path)) as stream:
            frames = _Frames(self, stream) if self.compressed else None
            for start, stop in ranges:
                shape, first = (stop - start, *self.shape[1:]), start * row_bytes
                if frames:
                    yield frames.take(first, stop * row_bytes).view(self.dtype).reshape(shape)
                else:
                    yield read_array(stream, self.offset + first, shape, self.dtype)


class _Frames:
    """A cursor that moves forwards through a compressed block, and holds one frame."""

    def __init__(self, array: AsdfArray, stream: BinaryIO) -> None:
        self.array, self.stream, self.next_frame = array, stream, array.offset
        self.held, self.end = np.empty(0, np.uint8), 0  # `held` ends at this unpacked byte
        self.blosc = import_optional("blosc", "abacus", _PURPOSE)

    def take(self, start: int, stop: int) -> np.ndarray:
        data, at = np.empty(stop - start, np.uint8), start
        while at < stop:
            while self.end <= at:
                self._advance(at)
            part = self.held[at - self.end :][: stop - at]
            data[at - start :][: len(part)] = part
            at += len(part)
        return data

    def _advance(self, wanted: int) -> None:
        """To the next frame, which is unpacked only if it holds the byte `wanted`."""
        array, at = self.array, self.next_frame
        damaged = InputError(f"{array.path} is damaged: the Blosc frame at byte {at:,} cannot be unpacked")
        self.stream.seek(at)
        if len(head := self.stream.read(_FRAME_BYTES)) < _FRAME_BYTES:
            raise damaged
        length = int.from_bytes(head[:4], "big")
        unpacked, _, packed = struct.unpack_from("<3I", head, 8)
        self.next_frame, self.end = at + 4 + length, self.end + unpacked
        if packed != length or self.next_frame > array.offset + array.stored or self.end > array.unpacked:
            raise damaged
        if self.end > wanted:
            self.stream.seek(at + 4)
            try:
                self.held = np.frombuffer(self.blosc.decompress(self.stream.read(length)), np.uint8)
            except (self.blosc.blosc_extension.error, ValueError):
                raise damaged from None


def open_asdf(path: str) -> tuple[dict[str, Any], dict[str, AsdfArray]]:
    """The tree's `header`, with its numbers left as text, and the arrays under its `data`."""
    with open_bytes(path) as stream:
        tree = _read_tree(path, stream)
        header, data = (tree.get(key) if isinstance(tree, dict) else None for key in ("header", "data"))
        if not isinstance(header, dict) or not isinstance(data, dict):
            raise InputError(f"{path} is an ASDF file, but not Abacus's: save its table as .npy or FITS")
        blocks = _find_blocks(path, stream)
    return header, {name: _array(path, name, node, blocks) for name, node in data.items()}


def _read_tree(path: str, stream: BinaryIO) -> Any:
    yaml = import_optional("yaml", "abacus", _PURPOSE)
    text = bytearray()
    while (line := stream.readline(_LONGEST_TREE)).rstrip() != b"...":
        text += line
        if not line or len(text) > _LONGEST_TREE:
            raise InputError(f"{path} is truncated or damaged: its ASDF header does not end")
    try:  # The base loaders ignore tags, and build nothing but strings, lists and dictionaries.
        return yaml.load(bytes(text), getattr(yaml, "CBaseLoader", yaml.BaseLoader))
    except yaml.YAMLError:
        raise InputError(f"{path} is damaged: its ASDF header is not YAML") from None


def _find_blocks(path: str, stream: BinaryIO) -> list[tuple[int, int, int, bytes]]:
    """Each block's offset, stored and unpacked sizes, and codec."""
    size = os.path.getsize(path)
    blocks: list[tuple[int, int, int, bytes]] = []
    at = stream.tell() + max(0, stream.read(2**16).find(b"\xd3BLK"))  # the tree may be padded
    while True:
        stream.seek(at)
        head = stream.read(_BLOCK.size)
        if len(head) < _BLOCK.size or not head.startswith(b"\xd3BLK"):
            return blocks
        _, header_size, _, codec, allocated, used, unpacked = _BLOCK.unpack(head)
        at += 6 + header_size
        require_size(path, at + max(used, allocated), size, f"block {len(blocks)}")
        blocks.append((at, used, used if codec == _PLAIN else unpacked, codec))
        at += allocated


def _array(path: str, name: str, node: Any, blocks: list[tuple[int, int, int, bytes]]) -> AsdfArray:
    try:
        dtype = np.dtype(node["datatype"]).newbyteorder({"little": "<", "big": ">"}[node["byteorder"]])
        shape, source = tuple(map(int, node["shape"])), int(node["source"])
        whole = min(source, *shape) >= 0 and "strides" not in node and not int(node.get("offset", 0))
    except (KeyError, TypeError, ValueError, SyntaxError):
        whole = False
    if not whole:
        raise InputError(f"{path}: {name} is not a plain array in a block of its own, as Abacus writes them")
    if source >= len(blocks):
        raise InputError(f"{path} is truncated or damaged: the block that holds {name} is missing")
    offset, stored, unpacked, codec = blocks[source]
    if codec not in (_PLAIN, _BLOSC):
        raise InputError(f"{path}: {name} is compressed with {codec!r}; only Abacus's Blosc (blsc) is read")
    if unpacked < math.prod(shape) * dtype.itemsize:  # pack9's block has bytes to spare
        raise InputError(f"{path} is damaged: {unpacked:,} bytes cannot be {name}, of shape {shape}")
    return AsdfArray(path, shape, dtype, offset, stored, unpacked, codec == _BLOSC)
