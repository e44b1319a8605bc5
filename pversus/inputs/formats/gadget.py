"""Binary Gadget snapshots, formats 1 and 2: Fortran records in which the particle types follow each other."""

import math
from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ..files import content_size, open_bytes, read_array, require_size
from ..source import vector
from .gadget_header import HEAD_BYTES, GadgetHeader, gadget_header
from .headers import guess_unit
from .pieces import Piece, Snapshot, numbered, set_masses
from .raw import RawArray, RawColumns

_BLOCKS = {  # in the order of format 1: the field, its width, and the types that it may have
    b"POS ": ("Coordinates", 3, ("f4", "f8")),
    b"VEL ": ("Velocities", 3, ("f4", "f8", "f2")),
    b"ID  ": ("ParticleIDs", 0, ("u4", "u8")),
    b"MASS": ("Masses", 0, ("f4", "f8")),
}
_CRITICAL_DENSITY = 27.7537  # in Gadget's usual 10¹⁰ M☉/h for each (Mpc/h)³


def is_gadget(path: str) -> bool:
    with open_bytes(path) as stream:
        return gadget_header(stream.read(HEAD_BYTES)) is not None


def gadget_snapshot(path: str) -> Snapshot:
    """A piece stands for all pieces."""
    return numbered(path, _read_header(path).files)


def open_gadget_piece(path: str, types: Sequence[int]) -> Piece:
    header = _read_header(path)
    counts, sources = dict(enumerate(header.counts)), []
    wanted = [kind for kind in types if counts.get(kind)]
    blocks = _find_blocks(path, header) if wanted else {}
    for kind in wanted:
        arrays = {}
        for label, (offset, dtype) in blocks.items():
            (name, width, _), rows = _BLOCKS[label], _rows(header, label)
            if rows[kind]:
                first = offset + sum(rows[:kind]) * max(width, 1) * dtype.itemsize
                arrays[name] = RawArray(path, first, (rows[kind], width) if width else (rows[kind],), dtype)
        source = RawColumns.of(
            arrays,
            name=path,
            format=f"binary Gadget snapshot, format {1 + header.labelled}, PartType{kind}",
            group=f"PartType{kind}",
            boxsize=np.full(3, header.box) if header.box else None,
            redshift=header.redshift,
            omega_m=header.omega_m if 0 < header.omega_m <= 1 else None,
            velocities=vector("Velocities") if "Velocities" in arrays else (),
            velocity_unit=(1 + header.redshift) ** -0.5,
            length_unit=_unit_from_masses(header),
        )
        if source.length_unit is None:
            guess_unit(source, header.box)
        set_masses(source, kind, header.masses[kind], mixed=len(types) > 1)
        sources.append(source)
    return Piece(path, list(sources), counts, dict(enumerate(header.totals)), header.time)


def _read_header(path: str) -> GadgetHeader:
    with open_bytes(path) as stream:
        header = gadget_header(stream.read(HEAD_BYTES))
    if header is None:
        raise InputError(f"{path} does not start with a Gadget header")
    sizes = [header.box, header.time, *header.masses]
    if not all(0 <= value < 1e100 for value in sizes) or not -1 < header.redshift < math.inf:
        raise InputError(f"{path}: the Gadget header is damaged: its box, time or masses are impossible")
    return header


def _rows(header: GadgetHeader, label: bytes) -> list[int]:
    """Of each type in a block. Types with a mass in the header have none in MASS."""
    pairs = zip(header.counts, header.masses, strict=True)
    return [0 if label == b"MASS" and mass else count for count, mass in pairs]


def _find_blocks(path: str, header: GadgetHeader) -> dict[bytes, tuple[int, np.dtype]]:
    """Where each known block's data start, and their type, which the length of the record gives."""
    size, at, found = content_size(path), header.end, {}
    missing = [label for label in _BLOCKS if sum(_rows(header, label))]
    with open_bytes(path) as stream:

        def number(offset: int) -> int:
            require_size(path, offset + 4, size, f"{sum(header.counts):,} particles")
            return int(read_array(stream, offset, (1,), np.dtype(header.order + "u4"))[0])

        while missing and at < size:
            label = missing[0]
            if header.labelled:
                if number(at) != 8 or number(at + 12) != 8:
                    raise InputError(f"{path} is damaged: byte {at:,} does not start a block's name")
                stream.seek(at + 4)
                label, at = stream.read(4), at + 16
            length = marker = number(at)
            if label in missing:
                missing.remove(label)
                dtype, length = _type_of(path, header, label, marker)
                found[label] = at + 4, dtype
            if number(at + 4 + length) != marker:
                raise InputError(f"{path} is damaged: the record at byte {at:,} does not end as it starts")
            at += length + 8
    if b"POS " not in found:
        raise InputError(f"{path} is truncated, or has no block of positions (POS)")
    return found


def _type_of(path: str, header: GadgetHeader, label: bytes, marker: int) -> tuple[np.dtype, int]:
    """With the block's true length: a marker holds only its low 32 bits."""
    name, width, codes = _BLOCKS[label]
    rows = sum(_rows(header, label))
    for dtype in (np.dtype(header.order + code) for code in codes):
        if (length := rows * max(width, 1) * dtype.itemsize) % 2**32 == marker:
            return dtype, length
    raise InputError(f"{path} is damaged: {marker:,} bytes cannot be the {name} of {rows:,} particles")


def _unit_from_masses(header: GadgetHeader) -> float | None:
    """The header states no unit, but in only one do its particles make up the box's mass."""
    mass = sum(total * each for total, each in zip(header.totals, header.masses, strict=True))
    for unit in (1.0, 1e-3):
        whole = header.omega_m * _CRITICAL_DENSITY * (header.box * unit) ** 3
        if 0.7 * whole < mass < 1.05 * whole:  # the table may lack the baryons
            return unit
    return None
