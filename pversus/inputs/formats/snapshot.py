"""HDF5 snapshots of Gadget, AREPO and SWIFT."""

import math
import os
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError
from ..source import Block, Column, Source, vector
from .gadget import is_gadget, open_gadget_piece
from .haloes import is_halo_catalogue
from .hdf5 import Hdf5Source, linked_files, open_hdf5, table_of
from .headers import add_box_and_unit, add_cosmology, by_type, header_number, is_swift, speed_unit
from .pieces import Piece, Snapshot, numbered, set_masses

if TYPE_CHECKING:
    import h5py


def is_snapshot(file: "h5py.File") -> bool:
    header = file.get("Header")
    if header is None or is_halo_catalogue(file):
        return False
    return "NumPart_ThisFile" in header.attrs or any(name.startswith("PartType") for name in file)


def snapshots_behind(path: str, file: "h5py.File") -> list[Snapshot]:
    """A piece stands for all pieces, and a virtual file for the files that it links."""
    positions = [_positions(file[name]) for name in file if name.startswith("PartType")]
    links = dict.fromkeys(
        link for dataset in positions if dataset is not None for link in linked_files(dataset)
    )
    if links:
        for link in links:
            if not os.path.isfile(link):
                raise InputError(f"{link} is missing: it is one of the pieces that {path} links")
        with open_hdf5(next(iter(links))) as piece:
            if not is_snapshot(piece):
                return [Snapshot(path)]
            count = header_number(path, piece["Header"], "NumFilesPerSnapshot") or 1
        return list(dict.fromkeys(numbered(link, int(count)) for link in links))
    return [numbered(path, int(header_number(path, file["Header"], "NumFilesPerSnapshot") or 1))]


def open_piece(path: str, types: Sequence[int]) -> Piece:
    if is_gadget(path):
        return open_gadget_piece(path, types)
    with open_hdf5(path) as file:
        if not is_snapshot(file):
            raise InputError(f"{path} is not a piece of a snapshot: it has no /Header")
        header = file["Header"]
        counts = by_type(path, header, "NumPart_ThisFile", int)
        if not counts:
            groups = [name for name in file if re.fullmatch("PartType[0-9]+", name)]
            counts = {int(name[8:]): _count(file[name]) for name in groups}
        sources = []
        for kind in types:
            held = _count(file.get(f"PartType{kind}"))
            if held != counts.get(kind, 0):
                raise InputError(
                    f"{path} is truncated or damaged: its header promises {counts.get(kind, 0):,} particles "
                    f"of type {kind}, but /PartType{kind}/Coordinates holds {held:,}"
                )
            if held:
                sources.append(_particles(path, file, kind, mixed=len(types) > 1))
        totals = by_type(path, header, "NumPart_Total", int)
        return Piece(path, sources, counts, totals, header_number(path, header, "Time"))


def _positions(group: Any) -> Any:
    """The dataset, or None."""
    return None if group is None else group.get("Coordinates", group.get("IntCoordinates"))


def _count(group: Any) -> int:
    return 0 if (positions := _positions(group)) is None else len(positions)


def _particles(path: str, file: "h5py.File", kind: int, mixed: bool) -> Source:
    group = file[f"PartType{kind}"]
    source = table_of(path, group)
    add_box_and_unit(source, file)
    if "Coordinates" not in group:
        source = _IntegerPositions.of(source, group["IntCoordinates"].dtype)
    if source.fields.get("Coordinates") != 3:
        raise InputError(f"{path}: /PartType{kind}/Coordinates is not an (N, 3) array of real numbers")
    source.rows = source.lengths["Coordinates"]
    source.format = f"{'SWIFT' if is_swift(file) else 'Gadget or AREPO'} snapshot, PartType{kind}"
    scale_factor = add_cosmology(source, file)
    for name in ("Velocity", "Velocities"):
        if source.fields.get(name) == 3:
            source.velocities = vector(name)
            source.velocity_unit = speed_unit(path, file, group[name].name, math.sqrt(scale_factor))
    set_masses(source, kind, by_type(path, file["Header"], "MassTable", float).get(kind, 0), mixed)
    return source


@dataclass(kw_only=True)
class _IntegerPositions(Hdf5Source):
    """Gadget-4's IntCoordinates, whose whole range is the box, read as Coordinates."""

    step: float

    @classmethod
    def of(cls, source: Hdf5Source, dtype: np.dtype) -> "_IntegerPositions":
        if dtype.kind != "u" or source.fields.get("IntCoordinates") != 3 or source.boxsize is None:
            raise InputError(
                f"{source.name}: IntCoordinates must be (N, 3) unsigned integers of up to 64 bits, "
                "with a BoxSize"
            )
        tables: list[dict[str, Any]] = [source.fields, source.places, source.lengths]
        for table in tables:
            table["Coordinates"] = table.pop("IntCoordinates")
        return cls(**vars(source), step=source.boxsize.max() / 2.0 ** (8 * dtype.itemsize))

    def blocks(self, columns: Collection[Column], start: int, stop: int) -> Iterator[Block]:
        for block in super().blocks(columns, start, stop):
            if "Coordinates" in block:
                block["Coordinates"] = np.multiply(block["Coordinates"], self.step, dtype=np.float64)
            yield block
