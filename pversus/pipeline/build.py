"""From the user's tracers or mesh to a `Field`."""

import math
import os
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..cluster.sizing import require_memory
from ..data.grid import Grid, periodic_grid
from ..errors import InputError
from ..fft.lines import default_radices, fast_size
from ..fft.transform import Transform
from ..fft.wisdom import measured_plans
from ..inputs.catalogues.opening import Catalogue
from ..inputs.meshes.opening import MeshInput
from ..mesh.assignment import assign_box, contrast_planes
from ..mesh.bits import NodeSet
from ..mesh.box_checks import check_box
from ..mesh.field import Field, mean_separation
from ..mesh.occupied_nodes import NodeSample
from ..mesh.options import MeshOptions
from ..mesh.strips import Strips
from ..output.mesh import new_mesh, save_mesh
from ..parallel.team import Team
from ..survey.contrast import Survey, largest_smoothing, open_survey, survey_contrast
from ..survey.grid import node_range, room, survey_grid, with_room
from ..survey.reconstruction import reconstruct
from . import ready
from .checkpointing import origin_of
from .mesh_reading import MeshReading

_MESH_NUMBERS = "r_sep", "volume", "max_radius"


@dataclass
class Builder:
    """Every method is collective."""

    team: Team
    options: MeshOptions
    threads: int
    save_path: str | os.PathLike[str] | None
    _survey: Survey | None = None  # as the last mesh had it, so that more padding repeats no reconstruction
    _grid: Grid | None = None  # the first mesh's, whose nodes every later one keeps
    _origin: dict[str, Any] = field(default_factory=dict)  # of the survey, before any reconstruction

    def __post_init__(self) -> None:
        self.team.use_threads(self.threads)

    def from_tracers(self, data: Catalogue, randoms: Catalogue | None) -> Field:
        recon = self.options.reconstruction
        if recon is None and self.options.recon_args:
            self.team.log.warning("recon_args are not used without reconstruct (--reconstruct)")
        if recon and recon.other_engine:
            self.team.log.warning("pversus has no %s: using the iterative FFT method", recon.other_engine)
        return self._box(data) if randoms is None else self._from_survey(data, randoms)

    def _box(self, data: Catalogue) -> Field:
        team, options, tracers, recon = self.team, self.options, data.tracers, self.options.reconstruction
        options.warn_of_unused_cosmology(team.log)
        if recon and recon.los is None:
            raise InputError("reconstruction in a box needs los in recon_args: 'x', 'y', 'z' or a vector")
        with team.meter.phase("assignment"):
            summary = tracers.summary
        boxsize, boxcenter = options.boxsize, options.boxcenter
        if boxsize is None:
            boxsize, boxcenter = data.boxsize, data.boxcenter if boxcenter is None else boxcenter
        grid = periodic_grid(
            summary.low, summary.high, boxsize, boxcenter, options.cellsize, options.nmesh, team.log
        )
        transform = self.new_transform(grid, weighted=tracers.weighted, reconstruct=bool(recon))
        if recon:
            tracers, _ = reconstruct(transform, recon, tracers, None)
            if options.packed:
                del transform
                transform = self.new_transform(grid, weighted=tracers.weighted)
        with team.meter.phase("assignment"):
            assigned = assign_box(Strips(team, grid), tracers, options.dtype, options.packed)
        if assigned.total <= 0:
            raise InputError(f"{tracers.name}: the weights must have a positive sum")
        volume = float(grid.boxsize.prod())
        r_sep = mean_separation(summary.count, volume)
        self.save(transform, contrast_planes(assigned, options.dtype), volume, r_sep)
        sample = NodeSample(assigned.strips, summary.count)
        planes = contrast_planes(assigned, options.dtype, sample)
        del assigned  # it goes with the last plane, before the spectrum takes its place
        with team.meter.phase("forward transform"):
            spectrum = transform.forward(planes)
        check_box(sample, data.tracers, options.strict)
        return Field(
            transform, spectrum, volume, r_sep, data=tracers, origin=origin_of(options, data.tracers)
        )

    def _from_survey(self, data: Catalogue, randoms: Catalogue) -> Field:
        team, options, again = self.team, self.options, self._survey is not None
        survey = self._survey = self._survey or self._placed_survey(data, randoms)
        extent, smoothing = survey.randoms.summary, largest_smoothing(survey, options)
        reach = max(options.max_radius, smoothing / 2)
        if not again:
            self._grid = survey_grid(extent, options, options.boxpad, reach)
            if options.boxsize is not None:  # the user's box stands until a search needs more
                reach = smoothing / 2
        assert self._grid is not None
        grid = with_room(self._grid, extent, reach)
        if grid is not self._grid and (options.boxsize is not None or options.nmesh is not None):
            team.log.warning("adding empty cells to the mesh, so that nothing wraps round the survey")
        max_radius = room(grid, *node_range(grid, extent))

        weighted = survey.data.weighted or survey.randoms.weighted
        transform = self.new_transform(grid, weighted=weighted, survey=True)
        contrast = survey_contrast(transform, survey, options, check=not again)
        volume, outside, settings = contrast.volume, contrast.outside, contrast.settings
        r_sep = mean_separation(survey.data.summary.count, volume)
        self.save(transform, contrast.delta.planes(), volume, r_sep, outside, max_radius)
        planes = contrast.delta.planes()
        del contrast
        with team.meter.phase("forward transform"):
            spectrum = transform.forward(planes)
        settings["max_radius"] = max_radius
        if survey.distances is not None:
            settings["cosmology"] = options.cosmology_name
            settings["omega_m"] = options.flat_omega_m if options.cosmology is None else None
        return Field(
            *(transform, spectrum, volume, r_sep, outside, survey.data, survey.randoms, max_radius),
            distances=survey.distances,
            on_sky=survey.on_sky,
            settings=settings,
            origin=self._origin,
        )

    def _placed_survey(self, data: Catalogue, randoms: Catalogue) -> Survey:
        """Cartesian, and reconstructed on a mesh of its own, which does not depend on the void radii."""
        team, options, recon = self.team, self.options, self.options.reconstruction
        with team.meter.phase("assignment"):
            survey = open_survey(team, options, data, randoms)
        self._origin = origin_of(options, survey.data, survey.randoms)
        if recon is None:
            return survey
        if recon.los is not None:
            team.log.warning("los is not used: in a survey it is the direction from the observer")
            recon = replace(recon, los=None)
        reach = 3 * recon.smoothing_radius
        grid = survey_grid(survey.randoms.summary, options, recon.boxpad or options.boxpad, reach)
        transform = self.new_transform(grid, survey=True, reconstruct=True)
        tracers, unclustered = reconstruct(transform, recon, survey.data, survey.randoms)
        return replace(survey, data=tracers, randoms=unclustered or survey.randoms)

    def from_mesh(self, mesh: MeshInput) -> Field:
        team, options = self.team, self.options
        if options.reconstruction:
            raise InputError("reconstruction moves tracers, so it cannot be applied to a ready mesh")
        given = {"boxsize": options.boxsize, "boxcenter": options.boxcenter}
        facts = {**mesh.metadata, **options.mesh_args, **{k: v for k, v in given.items() if v is not None}}
        grid = ready.grid_of_mesh(mesh, facts, options.nmesh)
        r_sep, volume, max_radius = (ready.positive(name, facts.get(name)) for name in _MESH_NUMBERS)
        transform = self.new_transform(grid)
        survey, path = not np.all(facts.get("box_like", True)), self.save_path
        with (
            nullcontext() if path is None else new_mesh(team, path, grid.shape, options.dtype, survey) as copy
        ):
            read = MeshReading(transform, mesh, survey, copy)
            volume, outside = volume or read.cells * grid.cell_volume, read.outside
            if outside is None:
                max_radius = None
            elif max_radius is None and (spare := ready.room_round_mask(team, outside)) < options.max_radius:
                team.log.warning(
                    "%s: the mask is %g Mpc/h from a face of the mesh, so larger spheres may wrap round",
                    *(mesh.name, spare),
                )
            if copy:
                copy.metadata = self._saved_facts(grid, volume, r_sep, outside, max_radius)
        reach = max_radius or math.inf
        return Field(transform, read.spectrum, volume, r_sep, outside, max_radius=reach, origin=read.origin)

    def new_transform(self, grid: Grid, **workload: bool) -> Transform:
        """Refuses a mesh that cannot fit. `workload` is as `require_memory` takes it."""
        team, dtype = self.team, self.options.dtype
        packed = self.options.packed and not workload.get("reconstruct")  # which multiplies the spectrum
        require_memory(team, grid, dtype, threads=self.threads, packed=packed, **workload)
        team.log.info("Mesh: %s; %d rank(s) of %d thread(s)", grid, team.size, self.threads)
        if team.size > grid.shape[0]:
            team.log.warning(
                "%d ranks own no plane: use fewer ranks and more threads", team.size - grid.shape[0]
            )
        for n in sorted(set(grid.shape)):
            if n > 64 and default_radices(n) is None:
                team.log.warning(
                    "a side of %d cells has a large prime factor, which is slow: "
                    "nmesh %d or %d would be faster",
                    *(n, fast_size(n, -2), fast_size(n)),
                )
        with team.meter.phase("planning"):
            plans = measured_plans(team, grid.shape, dtype) if self.options.use_wisdom else None
            return Transform(team, grid, dtype, self.threads, plans, packed=packed)

    def save(
        self,
        transform: Transform,
        planes: Iterable[np.ndarray],
        volume: float,
        r_sep: float | None,
        outside: NodeSet | None = None,
        max_radius: float | None = None,
    ) -> None:
        if self.save_path is None:
            return
        grid = transform.grid
        facts = self._saved_facts(grid, volume, r_sep, outside, max_radius)
        masks = None if outside is None else (~plane for plane in outside.planes())
        with self.team.meter.phase("output"):
            save_mesh(
                self.team, self.save_path, grid.shape, transform.slabs, planes, transform.dtype, facts, masks
            )

    def _saved_facts(
        self,
        grid: Grid,
        volume: float,
        r_sep: float | None,
        outside: NodeSet | None,
        max_radius: float | None,
    ) -> dict[str, object]:
        facts: dict[str, object] = {
            "boxsize": grid.boxsize,
            "boxcenter": grid.boxcenter,
            "volume": volume,
            "box_like": not outside,
            "r_sep": r_sep,
            "max_radius": max_radius,
        }
        if max_radius is not None and max_radius < self.options.max_radius:
            self.team.log.warning(
                "the saved mesh has room for radii up to %g: larger ones need a larger box", max_radius
            )
        return facts
