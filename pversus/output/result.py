"""The result file (see docs/result-file.md), and the catalogue as a table or as VERSUS's .npy files."""

import json
import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._version import __version__
from ..data.findings import Findings, Spheres
from ..data.grid import Grid
from ..errors import InputError
from .record import RECORD, guess_record, read_record, record_text
from .reopening import is_own, open_own
from .tables import write_table
from .writing import PathLike, atomic, new_hdf5, reserve_dataset, write_npy_planes, write_planes

if TYPE_CHECKING:
    from ..data.membership import Membership
    from ..parallel.team import Team

FORMAT_VERSION = 1

_UNITS = {
    **dict.fromkeys(["position", "radius", "input_radii", "distance", "x", "y", "z"], "Mpc/h"),
    **dict.fromkeys(["barycentre_x", "barycentre_y", "barycentre_z"], "Mpc/h"),
    **dict.fromkeys(["dn_dlnr", "error"], "(Mpc/h)^-3"),
    **dict.fromkeys(["ra", "dec"], "deg"),
}
_MARKER = "spheres/void_id"
_GEOMETRY = "nmesh", "boxsize", "boxcenter"
_JSON = "timings", "recon_args", "warnings", "mesh_paths"


def is_table(path: PathLike) -> bool:
    return os.path.splitext(path)[1].lower() in (".fits", ".fit", ".csv")


def is_result(path: PathLike) -> bool:
    return is_own(path, _MARKER)


def save_result(team: "Team", path: PathLike, result: Findings, membership: "Membership | None") -> None:
    """Rank 0 lays the file out, then every rank writes its own planes of the membership. Collective."""
    with atomic(team, path) as temporary:
        offset = team.on_root(lambda: _write(temporary, result, membership.dtype if membership else None))
        if membership:
            write_planes(
                team, temporary, offset, membership.slab.start, membership.planes(), membership.dtype
            )


def _write(path: PathLike, result: Findings, label_type: np.dtype | None) -> int:
    radius, dn_dlnr, error = result.size_function
    groups = {
        "voids": {"id": result.id, "position": result.position, "radius": result.radius, **result.columns},
        "spheres": result.spheres._asdict(),
        "size_function": {"radius": radius, "dn_dlnr": dn_dlnr, "error": error}
        | {"input_radii": result.input_radii, "counts": result.counts},
    }
    if result.distances is not None:
        groups["distances"] = {"redshift": result.distances[0], "distance": result.distances[1]}
    attributes = {
        **result.settings,
        **{name: getattr(result, name) for name in (*_GEOMETRY, "cellsize", "volume", "r_sep")},
        RECORD: result._record and record_text(result._record, path),
        "format_version": FORMAT_VERSION,
        "pversus_version": result.settings.get("pversus_version", __version__),
    }
    with new_hdf5(path) as file:
        for name, value in attributes.items():
            if value is not None:
                file.attrs[name] = json.dumps(value) if name in _JSON else value
        for group, datasets in groups.items():
            for name, values in datasets.items():
                file.create_dataset(f"{group}/{name}", data=values).attrs["units"] = _UNITS.get(name, "1")
        if label_type is None:
            return 0
        offset = reserve_dataset(file, "membership", result.grid.shape, label_type)
        file["membership"].attrs["units"] = "1"
    return offset


def read_result(path: PathLike) -> Findings:
    """Open a result file. Needs no MPI."""
    if is_table(path) and os.path.exists(path) and not is_result(path):
        raise InputError(f"{path} is a table of voids, which cannot be loaded: save the search as .h5 too")
    with open_own(path, "result", _MARKER, FORMAT_VERSION) as file:
        settings = {name: _plain(name, value) for name, value in file.attrs.items()}
        text = settings.pop(RECORD, None)
        record = read_record(text, path) if text else guess_record(settings, path)
        meshes = settings.get("mesh_paths", [])
        voids, bins, spheres, distances = (
            {name: dataset[...] for name, dataset in file.get(group, {}).items()}
            for group in ("voids", "size_function", "spheres", "distances")
        )
        return Findings(
            grid=Grid(*(settings[name] for name in _GEOMETRY)),
            id=voids.pop("id"),
            position=voids.pop("position"),
            radius=voids.pop("radius"),
            columns=voids,
            spheres=Spheres(*(spheres[name] for name in Spheres._fields)),
            input_radii=bins["input_radii"],
            counts=bins["counts"],
            size_function=np.array([bins["radius"], bins["dn_dlnr"], bins["error"]]),
            volume=settings["volume"],
            r_sep=settings.get("r_sep"),
            settings=settings,
            distances=np.array([distances["redshift"], distances["distance"]]) if distances else None,
            _record=record,
            _inputs=[os.path.realpath(path), *(record.paths() if record else []), *meshes],
        )


def _plain(name: str, value: Any) -> Any:
    if name in _JSON:
        return json.loads(value)
    return value.item() if isinstance(value, np.generic) else value


def save_table(path: PathLike, result: Findings) -> None:
    columns = {"id": result.id, **dict(zip("xyz", result.position.T, strict=True)), "radius": result.radius}
    write_table(path, columns | result.columns, _UNITS)


def versus_paths(prefix: str) -> list[str]:
    joint = "" if prefix.endswith(os.sep) else "_"
    return [f"{prefix}{joint}{name}.npy" for name in ("voids", "vsf", "membership")]


def save_as_versus(team: "Team", prefix: str, result: Findings, membership: "Membership") -> None:
    *tables, labels = versus_paths(prefix)

    def write(arrays: Iterable[np.ndarray]) -> None:
        for path, array in zip(tables, arrays, strict=True):
            with atomic(None, path) as temporary:
                np.save(temporary, array)

    write_npy_planes(
        team, labels, result.grid.shape, membership.slab.start, membership.planes(), membership.dtype
    )
    team.on_root(lambda: write([np.c_[result.id, result.position, result.radius], result.size_function]))
