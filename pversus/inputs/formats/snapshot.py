"""HDF5 snapshots of Gadget, AREPO and SWIFT: their pieces, particle types, box and unit of length."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError
from ..source import Source
from ..units import name_length
from .hdf5 import attribute, linked_files, open_hdf5, table_of

if TYPE_CHECKING:
    import h5py

MPC_IN_CM = 3.0856775814913673e24
_LARGEST_BOX = 20_000  # Mpc/h, so a larger BoxSize is in kpc/h
_TYPE_NAMES = {"gas": 0, "dm": 1, "stars": 4, "bh": 5}
_GIVE_UNIT = "--length-unit (length_unit)"


def parse_particle_types(value: Any) -> list[int]:
    """One type or several, by number or name. Dark matter if None."""
    items = value if isinstance(value, list | tuple) else [1 if value is None else value]
    words = " ".join(map(str, items)).lower().replace(",", " ").replace("parttype", "").split()
    if not words or not all(word.isdecimal() or word in _TYPE_NAMES for word in words):
        raise InputError(
            f"particle_type must be numbers such as 1, or {', '.join(_TYPE_NAMES)}; not {value!r}"
        )
    return sorted({_TYPE_NAMES[word] if word in _TYPE_NAMES else int(word) for word in words})


def is_snapshot(file: "h5py.File") -> bool:
    header = file.get("Header")
    if header is None or "NumFiles" in header.attrs:  # the mark of a halo catalogue
        return False
    return "NumPart_ThisFile" in header.attrs or any(name.startswith("PartType") for name in file)


@dataclass(frozen=True)
class Snapshot:
    """The names of all pieces, kept short because every piece of a glob gives them again."""

    stem: str
    count: int = 0  # of numbered pieces; 0 if `stem` is the one file
    suffix: str = ""

    @property
    def paths(self) -> list[str]:
        if not self.count:
            return [self.stem]
        paths = []
        for index in range(self.count):
            paths.append(f"{self.stem}.{index}{self.suffix}")
            if not os.path.isfile(paths[-1]):
                raise InputError(f"{paths[-1]} is missing: it is one of the snapshot's {self.count} pieces")
        return paths


def snapshots_behind(path: str, file: "h5py.File") -> list[Snapshot]:
    """A piece stands for all pieces, and a virtual file for the files that it links."""
    positions = [file.get(f"{name}/Coordinates") for name in file if name.startswith("PartType")]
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
            count = _number(path, piece["Header"], "NumFilesPerSnapshot") or 1
        return list(dict.fromkeys(_numbered(link, int(count)) for link in links))
    return [_numbered(path, int(_number(path, file["Header"], "NumFilesPerSnapshot") or 1))]


def _numbered(path: str, count: int) -> Snapshot:
    if count <= 1:
        return Snapshot(path)
    match = re.fullmatch(r"(.*)\.([0-9]+)(\.[A-Za-z][A-Za-z0-9]*|)", path)
    if not match or int(match[2]) >= count:
        raise InputError(
            f"{path} is one of {count} pieces, but the others cannot be found: "
            f"they must be called NAME.0.hdf5 to NAME.{count - 1}.hdf5"
        )
    return Snapshot(match[1], count, match[3])


@dataclass(frozen=True)
class Piece:
    path: str
    sources: list[Source]  # one for each wanted type that it holds
    counts: dict[int, int]  # by type, as Python integers, which cannot overflow
    totals: dict[int, int]  # the header's claim for all pieces
    time: float | None


def open_piece(path: str, types: Sequence[int]) -> Piece:
    with open_hdf5(path) as file:
        if not is_snapshot(file):
            raise InputError(f"{path} is not a piece of a snapshot: it has no /Header")
        header = file["Header"]
        counts = _by_type(path, header, "NumPart_ThisFile", int)
        if not counts:
            groups = [name for name in file if re.fullmatch("PartType[0-9]+", name)]
            counts = {int(name[8:]): len(file[name].get("Coordinates", ())) for name in groups}
        sources = []
        for kind in types:
            held = len(file.get(f"PartType{kind}/Coordinates", ()))
            if held != counts.get(kind, 0):
                raise InputError(
                    f"{path} is truncated or damaged: its header promises {counts.get(kind, 0):,} particles "
                    f"of type {kind}, but /PartType{kind}/Coordinates holds {held:,}"
                )
            if held:
                sources.append(_particles(path, file, kind, mixed=len(types) > 1))
        totals = _by_type(path, header, "NumPart_Total", int)
        return Piece(path, sources, counts, totals, _number(path, header, "Time"))


def _particles(path: str, file: "h5py.File", kind: int, mixed: bool) -> Source:
    source = table_of(path, file[f"PartType{kind}"])
    if source.fields.get("Coordinates") != 3:
        raise InputError(f"{path}: /PartType{kind}/Coordinates is not an (N, 3) array of real numbers")
    source.rows = source.lengths["Coordinates"]
    source.format = f"{'SWIFT' if _is_swift(file) else 'Gadget or AREPO'} snapshot, PartType{kind}"
    add_box_and_unit(source, file)
    tabled = _by_type(path, file["Header"], "MassTable", float).get(kind, 0)
    listed = next((name for name in ("Masses", "DynamicalMasses", "Mass") if name in source.fields), None)
    if mixed and not (tabled or listed):
        raise InputError(
            f"{path}: particles of type {kind} have no masses, so they cannot be mixed with others"
        )
    source.masses = repr(tabled) if tabled else listed or "1.0"
    return source


def check_whole(pieces: Sequence[Piece], types: Sequence[int]) -> None:
    """Refuse pieces that do not make up one snapshot with particles of each wanted type."""
    first = pieces[0]
    for piece in pieces:
        if piece.time != first.time:
            raise InputError(
                f"{piece.path} is at time {piece.time} and {first.path} at {first.time}: "
                "they are not pieces of one snapshot"
            )
    found = {kind: sum(piece.counts.get(kind, 0) for piece in pieces) for kind in first.counts}
    for kind in types:
        if not found.get(kind):
            present = ", ".join(f"{other} ({count:,})" for other, count in found.items() if count) or "none"
            raise InputError(
                f"{first.path} has no particles of type {kind}. Its types, which --particle-type "
                f"(particle_type) chooses from, are: {present}"
            )
        # Older codes keep the total's high word apart, or lose it.
        if len(pieces) > 1 and first.totals.get(kind) and (found[kind] - first.totals[kind]) % 2**32:
            raise InputError(
                f"{first.path}: the header promises {first.totals[kind]:,} particles of type {kind}, "
                f"but the {len(pieces)} pieces hold {found[kind]:,}"
            )


def add_box_and_unit(source: Source, file: "h5py.File") -> None:
    sides = _numbers(source.name, file.get("Header"), "BoxSize")
    if len(sides) not in (0, 1, 3):
        raise InputError(f"{source.name}: BoxSize must have one value or three, not {len(sides)}")
    if len(sides) and sides.min() > 0:  # it is 0 in a run that is not periodic
        source.boxsize = np.broadcast_to(sides, 3).astype(np.float64)
    if _is_swift(file):
        h = _number(source.name, file.get("Cosmology"), "h")
        in_cm = _number(source.name, file["Units"], "Unit length in cgs (U_L)")
        if h and in_cm:
            source.length_unit = _tidy(in_cm / MPC_IN_CM) * h
        else:
            source.unit_doubt = f"{source.name} has no h in /Cosmology to convert it with: give {_GIVE_UNIT}"
        return
    source.length_unit = _gadget_unit(source.name, file)
    if source.length_unit is None:
        source.length_unit = 1e-3 if sides.max(initial=0) > _LARGEST_BOX else 1.0
        source.unit_doubt = (
            f"{source.name} does not state its unit of length: a BoxSize of {sides.max(initial=0):.8g} "
            f"is taken to be in {name_length(source.length_unit)}. If it is not, give {_GIVE_UNIT}"
        )


def _is_swift(file: "h5py.File") -> bool:
    return attribute(file.get("Units"), "Unit length in cgs (U_L)") is not None


def _gadget_unit(path: str, file: "h5py.File") -> float | None:
    def setting(name: str) -> float | None:
        values = (_number(path, file.get(group), name) for group in ("Header", "Parameters", "Units"))
        return next(filter(None, values), None)

    in_cm = setting("UnitLength_in_cm")
    if in_cm is None:
        return None
    unit = _tidy(in_cm / MPC_IN_CM)
    # Gadget-4 can run without h. Then `Hubble`, in internal units, is not 100 km/s/Mpc but H0 itself.
    hubble, speed = setting("Hubble"), setting("UnitVelocity_in_cm_per_s") or 1e5
    h = _tidy(hubble * speed / 1e7 / unit) if hubble else 1.0
    return unit * h if 0.2 < h < 2 else unit


def _tidy(value: float) -> float:
    """Codes differ in the fourth digit of the parsec: what is nearly a power of ten is one."""
    power = 10.0 ** round(math.log10(abs(value)))
    return power if abs(value / power - 1) < 1e-3 else value


def _numbers(path: str, group: Any, name: str) -> np.ndarray:
    value = attribute(group, name)
    try:
        numbers = np.ravel(np.array([] if value is None else value, np.float64))
        if (numbers >= 0).all() and np.isfinite(numbers).all():
            return numbers
    except (TypeError, ValueError):
        pass
    raise InputError(f"{path}: {name} in {group.name} cannot be {value!r}")


def _number(path: str, group: Any, name: str) -> float | None:
    return next(map(float, _numbers(path, group, name)), None)


def _by_type(path: str, header: Any, name: str, kind: type) -> dict[int, Any]:
    value = attribute(header, name)
    if isinstance(value, np.ndarray) and value.dtype == np.int32:
        return dict(enumerate(value.astype(np.uint32).ravel().tolist()))  # counts above 2³¹ look negative
    return dict(enumerate(map(kind, _numbers(path, header, name))))
