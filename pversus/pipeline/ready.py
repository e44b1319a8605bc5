"""From a ready mesh of δ to a `Field`, and what a saved mesh must say for that."""

import math
from contextlib import nullcontext
from typing import Any

import numpy as np

from .. import checked
from ..data.grid import Grid, triple
from ..errors import InputError
from ..fft.transform import Transform
from ..inputs.meshes.opening import MeshInput
from ..mesh.field import Description, Field
from ..mesh.options import MeshOptions
from ..mesh.transforms import new_transform
from ..output.mesh import new_mesh
from ..output.record import RECORD, read_record, record_text
from ..output.writing import PathLike
from ..parallel.team import Team
from ..survey.grid import inside_range, room
from .mesh_reading import MeshReading


def field_of_mesh(team: Team, mesh: MeshInput, options: MeshOptions, save_path: PathLike | None) -> Field:
    """Collective."""
    given = (options.mesh_args or {}) | {
        n: v for n, v in options.given().items() if n in ("boxsize", "boxcenter")
    }
    grid = _grid_of(mesh, given, options.nmesh)
    facts = _following(team, mesh, grid, given.get("box_like")) | given
    r_sep, volume, max_radius = (_positive(name, facts) for name in ("r_sep", "volume", "max_radius"))
    record = team.on_root(lambda: read_record(facts[RECORD], mesh.name)) if RECORD in facts else None
    transform = new_transform(team, grid, options.dtype, options.use_wisdom, options.packed)
    survey = not np.all(facts.get("box_like", True))
    with new_mesh(team, save_path, grid.shape, options.dtype, survey) if save_path else nullcontext() as copy:
        read = MeshReading(transform, mesh, survey, copy)
        volume, outside = volume or read.cells * grid.cell_volume, read.outside
        if outside is None:
            max_radius = None
        elif max_radius is None and (spare := room(grid, *inside_range(team, outside))) < options.max_radius:
            near = f"{mesh.name}: the mask is {spare:g} Mpc/h from a face of the mesh"
            team.log.warning("%s, so larger spheres may wrap round", near)
        known = Description(volume, r_sep, outside, max_radius or math.inf, facts.get("distances"), record)
        if copy and save_path:
            copy.metadata = saved_facts(transform, known, save_path, options.max_radius)
    return Field(**vars(known), transform=transform, spectrum=read.spectrum, origin=read.origin)


def saved_facts(
    transform: Transform, known: Description, path: PathLike, wanted_radius: float
) -> dict[str, Any]:
    if known.max_radius < wanted_radius:
        transform.team.log.warning(
            "the saved mesh has room for radii up to %g: larger ones need a larger box", known.max_radius
        )
    return {
        **{name: getattr(transform.grid, name) for name in ("boxsize", "boxcenter")},
        **{name: getattr(known, name) for name in ("volume", "r_sep", "distances")},
        "box_like": known.outside is None,
        "max_radius": known.max_radius if known.max_radius < math.inf else None,
        RECORD: known.record and record_text(known.record, path),
    }


def _positive(name: str, facts: dict[str, Any]) -> float | None:
    if name not in facts:
        return None
    if (value := checked.numeric_scalar(name, facts[name])) <= 0:
        raise InputError(f"{name} must be positive, not {facts[name]}")
    return value


def _grid_of(mesh: MeshInput, given: dict[str, Any], nmesh: np.ndarray | None) -> Grid:
    shape, facts = np.array(mesh.shape), mesh.metadata | given
    if nmesh is not None and (nmesh != shape).any():
        raise InputError(f"{mesh.name}: the mesh has {shape} cells, but nmesh is {nmesh}")
    if "cellsize" in given and "boxsize" not in given:
        boxsize = triple("cellsize", given["cellsize"]) * shape
    elif "boxsize" in facts:
        boxsize = triple("boxsize", facts["boxsize"])
    else:
        raise InputError(f"{mesh.name}: a mesh needs the size of its box: give boxsize (--boxsize)")
    return Grid(shape, boxsize, triple("boxcenter", facts.get("boxcenter", boxsize / 2), positive=False))


def _following(team: Team, mesh: MeshInput, grid: Grid, box_like: Any) -> dict[str, Any]:
    """What the file says. In a box other than its own, its lengths follow, and its tracers do not."""
    stored = mesh.metadata
    wanted = {"boxsize": grid.boxsize, "boxcenter": grid.boxcenter, "box_like": box_like}
    if all(v is None or np.allclose(stored.get(name, v), v, rtol=1e-9) for name, v in wanted.items()):
        return stored
    stretch = grid.boxsize / stored.get("boxsize", grid.boxsize)
    follow = {"volume": stretch.prod(), "r_sep": np.cbrt(stretch.prod()), "max_radius": stretch.min()}
    team.log.warning(
        "%s is taken to be %s, centred on %s, which is not the box that it holds. Its volume follows, and "
        "what it says of its tracers is dropped",
        mesh.name, grid, grid.boxcenter,
    )  # fmt: skip
    kept = {name: value for name, value in stored.items() if name not in (RECORD, "distances")}
    return kept | {name: stored[name] * factor for name, factor in follow.items() if name in stored}
