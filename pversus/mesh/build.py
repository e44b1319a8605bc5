"""From the user's tracers or mesh to a `Field`."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..io import meshes
from ..io.catalogue import Catalogue
from ..parallel.team import Team
from .assignment import assign, contrast_planes
from .bits import NodeSet
from .field import Field, mean_separation
from .grid import Grid, periodic_grid, triple
from .lines import default_radices, fast_size
from .options import MeshOptions, number
from .transform import Transform
from .wisdom import measured_plans


@dataclass
class Builder:
    """Every method is collective."""

    team: Team
    options: MeshOptions
    threads: int
    save_path: str | os.PathLike[str] | None

    def from_tracers(self, data: Catalogue, randoms: Catalogue | None) -> Field:
        team, options, tracers = self.team, self.options, data.tracers
        if randoms is not None or options.reconstruct is not None:
            raise NotImplementedError
        with team.meter.phase("assignment"):
            summary = tracers.summary
        boxsize, boxcenter = options.boxsize, options.boxcenter
        if boxsize is None:
            boxsize, boxcenter = data.boxsize, data.boxcenter if boxcenter is None else boxcenter
        grid = periodic_grid(
            summary.low, summary.high, boxsize, boxcenter, options.cellsize, options.nmesh, team.log
        )
        transform = self.new_transform(grid)
        with team.meter.phase("assignment"):
            mass = assign(team, grid, transform.slabs, tracers)
            total = team.sum(int(mass.sum())) if tracers.weighted else summary.count
        if total <= 0:
            raise InputError(f"{tracers.name}: the weights must have a positive sum")
        mean, volume = total / int(grid.nmesh.prod()), float(grid.boxsize.prod())
        r_sep = mean_separation(summary.count, volume)
        self.save(transform, contrast_planes(mass, mean, options.dtype), volume, r_sep)
        planes = contrast_planes(mass, mean, options.dtype)
        del mass  # it goes with the last plane, before the spectrum takes its place
        with team.meter.phase("forward transform"):
            return Field(transform, transform.forward(planes), volume, r_sep, data=tracers)

    def from_mesh(self, mesh: meshes.MeshInput) -> Field:
        team, options = self.team, self.options
        if options.reconstruct is not None:
            raise InputError("reconstruction moves tracers, so it cannot be applied to a ready mesh")
        given = {"boxsize": options.boxsize, "boxcenter": options.boxcenter}
        facts = {**mesh.metadata, **options.mesh_args, **{k: v for k, v in given.items() if v is not None}}
        grid = _grid_of_mesh(mesh, facts, options.nmesh)
        r_sep, volume = (_positive(name, facts.get(name)) for name in ("r_sep", "volume"))
        transform = self.new_transform(grid)
        planes = mesh.planes(transform.slabs)
        with team.meter.phase("forward transform"):
            spectrum = transform.forward(planes)
        _check_contrast(transform, transform.mean(spectrum), planes, mesh.name)

        outside, cells = None, int(grid.nmesh.prod())
        if not np.all(facts.get("box_like", True)):
            masks = mesh.mask_planes(transform.slabs)
            outside, cells = NodeSet(grid, transform.slab), 0
            with team.agreed():
                # VERSUS marks what is outside a survey by δ = 0 exactly.
                for x, inside in enumerate((plane != 0 for plane in planes) if masks is None else masks):
                    outside.add_plane(x, ~inside)
                    cells += int(np.count_nonzero(inside))
            if not (cells := team.sum(cells)):
                raise InputError(f"{mesh.name}: the survey's mask is empty")
        volume = volume or cells * grid.cell_volume
        self.save(transform, planes, volume, r_sep, outside)
        return Field(transform, spectrum, volume, r_sep, outside)

    def new_transform(self, grid: Grid) -> Transform:
        team, dtype = self.team, self.options.dtype
        team.log.info("Mesh: %s; %d rank(s) of %d thread(s)", grid, team.size, self.threads)
        if team.size > grid.shape[0]:
            team.log.warning(
                "%d ranks own no plane: use fewer ranks and more threads", team.size - grid.shape[0]
            )
        for n in sorted(set(grid.shape)):
            if n > 64 and default_radices(n) is None:
                team.log.warning(
                    "a side of %d cells has a large prime factor, which is slow: nmesh %d or %d would be faster",
                    *(n, fast_size(n, -2), fast_size(n)),
                )
        with team.meter.phase("planning"):
            plans = measured_plans(team, grid.shape, dtype) if self.options.use_wisdom else None
            return Transform(team, grid, dtype, self.threads, plans)

    def save(
        self,
        transform: Transform,
        planes: Iterable[np.ndarray],
        volume: float,
        r_sep: float | None,
        outside: NodeSet | None = None,
    ) -> None:
        if self.save_path is None:
            return
        grid = transform.grid
        facts = {
            "boxsize": grid.boxsize,
            "boxcenter": grid.boxcenter,
            "volume": volume,
            "box_like": not outside,
        }
        if r_sep is not None:
            facts["r_sep"] = r_sep
        masks = None if outside is None else (~plane for plane in outside.planes())
        with self.team.meter.phase("output"):
            meshes.save_mesh(
                self.team, self.save_path, grid.shape, transform.slabs, planes, transform.dtype, facts, masks
            )


def _positive(name: str, value: Any) -> float | None:
    if value is not None and number(name, value) <= 0:
        raise InputError(f"{name} must be positive, not {value}")
    return None if value is None else number(name, value)


def _grid_of_mesh(mesh: meshes.MeshInput, facts: dict[str, Any], nmesh: np.ndarray | None) -> Grid:
    shape = np.array(mesh.shape)
    if nmesh is not None and (nmesh != shape).any():
        raise InputError(f"{mesh.name}: the mesh has {shape} cells, but nmesh is {nmesh}")
    if "boxsize" in facts:
        boxsize = triple("boxsize", facts["boxsize"])
    elif "cellsize" in facts:
        boxsize = triple("cellsize", facts["cellsize"]) * shape
    else:
        raise InputError(f"{mesh.name}: a mesh needs the size of its box: give boxsize (--boxsize)")
    return Grid(shape, boxsize, triple("boxcenter", facts.get("boxcenter", boxsize / 2), positive=False))


def _check_contrast(transform: Transform, mean: float, planes: Iterable[np.ndarray], name: str) -> None:
    if not np.isfinite(mean):
        with transform.team.agreed():
            for x, plane in enumerate(planes, transform.slab.start):
                for y, z in np.argwhere(~np.isfinite(plane))[:1]:
                    raise InputError(f"{name}: the mesh is {plane[y, z]} at cell ({x}, {y}, {z})")
        raise InputError(f"{name}: the mesh's values are too large for {transform.dtype}")
    if abs(mean - 1) < 0.2:
        raise InputError(f"{name}: the mesh's mean is {mean:.3g}, so it holds 1 + δ: subtract 1 from it")
    if abs(mean) > 0.2:
        transform.team.log.warning("%s: the mesh's mean is %.3g, but that of δ is 0", name, mean)
