"""The first record of a binary Gadget file. It imports no reader, so that formats can be told by it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

HEAD_BYTES = 1024  # enough for any header
_CLASSIC_BYTES = 256
_CLASSIC = [  # of Gadget 1 to 3, and of Gadget-4 with GADGET2_HEADER
    *[("counts", "u4", 6), ("masses", "f8", 6), ("time", "f8"), ("redshift", "f8"), ("_flags", "i4", 2)],
    *[("totals", "u4", 6), ("_cooling", "i4"), ("files", "i4"), ("box", "f8"), ("omega_m", "f8")],
    *[("_lambda_and_h", "f8", 2), ("_more_flags", "i4", 2), ("high_words", "u4", 6)],
]


@dataclass(frozen=True)
class GadgetHeader:
    order: str  # of the bytes: "<" or ">"
    labelled: bool  # format 2, in which a small record names each block
    end: int  # where the first block starts
    counts: list[int]
    totals: list[int]
    masses: list[float]
    time: float
    redshift: float
    files: int
    box: float
    omega_m: float = 0.0  # 0 if it is not given


def gadget_header(head: bytes) -> GadgetHeader | None:
    """From a file's first bytes; None if they are not a whole record of a header's length."""
    labelled = head[4:8] == b"HEAD"
    start = 16 if labelled else 0
    marker = head[start : start + 4]
    order: Literal["<", ">"] = "<" if marker.endswith(b"\0\0") else ">"  # a header is short
    size = int.from_bytes(marker, "little" if order == "<" else "big")
    types, rest = divmod(size - 48, 24)
    known = size == _CLASSIC_BYTES or (1 <= types <= 32 and not rest)
    if not known or head[start + 4 + size : start + 8 + size] != marker:
        return None
    dtype = np.dtype(_CLASSIC if size == _CLASSIC_BYTES else _gadget4(types)).newbyteorder(order)
    record = np.frombuffer(head, dtype, 1, start + 4)[0]
    values = {name: record[name].tolist() for name in dtype.names or () if not name.startswith("_")}
    for kind, high in enumerate(values.pop("high_words", [])):
        values["totals"][kind] += high << 32
    return GadgetHeader(order, labelled, start + 8 + size, **values)


def _gadget4(types: int) -> list[tuple]:
    by_type = [("counts", "u8", (types,)), ("totals", "u8", (types,)), ("masses", "f8", (types,))]
    return [*by_type, ("time", "f8"), ("redshift", "f8"), ("box", "f8"), ("files", "i4")]
