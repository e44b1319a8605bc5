"""From the user's tracers to a `Field`."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..data.grid import Grid, periodic_grid
from ..data.tracers import Tracers
from ..errors import InputError
from ..fft.transform import Transform
from ..inputs.catalogues.opening import Catalogue
from ..inputs.record import Reconstructed, TracerRecord
from ..inputs.treatment.reconstruction import Reconstruction
from ..mesh.assignment import assign_box, contrast_planes
from ..mesh.box_checks import check_box
from ..mesh.field import Description, Field, Searched, mean_separation
from ..mesh.occupied_nodes import NodeSample
from ..mesh.options import MeshOptions
from ..mesh.strips import Strips
from ..mesh.transforms import new_transform
from ..mesh.weight_checks import check_weights
from ..output.mesh import save_mesh
from ..output.writing import PathLike
from ..parallel.team import Team
from ..survey.contrast import Survey, open_survey, survey_contrast
from ..survey.grid import node_range, room, survey_grid, with_room
from ..survey.mean_density import largest_smoothing
from ..survey.reconstruction import reconstructed
from .checkpointing import origin_of
from .ready import saved_facts


@dataclass
class Builder:
    """It can build a survey's mesh again, with more room. Every method is collective."""

    team: Team
    options: MeshOptions
    data: Catalogue
    randoms: Catalogue | None
    reweighed: dict[str, Catalogue] = field(default_factory=dict)  # by role, with a reconstruction's weights
    _survey: Survey | None = None  # as the last mesh had it, so that more padding repeats no reconstruction
    _grids: dict[str, Grid] = field(default_factory=dict)  # the first by method, whose nodes later ones keep
    _record: TracerRecord | None = None
    _observed: dict[str, Tracers] = field(default_factory=dict)
    _origin: dict[str, Any] = field(default_factory=dict)

    def build(self, save_path: PathLike | None = None, radius: float | None = None) -> Searched:
        """With room for `radius`, if that is more than the first mesh has."""
        recon = self.options.reconstruction
        if recon and recon.other_engine:
            self.team.log.warning("pversus has no %s: using the iterative FFT method", recon.other_engine)
        built = self._from_survey(self.randoms, save_path, radius) if self.randoms else self._box(save_path)
        for catalogue in filter(None, (self.data, self.randoms)):
            catalogue.check.every_pass = True
        return replace(built, observed=self._observed, origin=self._origin)

    def _box(self, save_path: PathLike | None) -> Searched:
        grid = self._box_grid()
        return self._box_field(grid, self._box_tracers(grid), save_path, check=True)

    def _box_grid(self) -> Grid:
        team, options, data, recon = self.team, self.options, self.data, self.options.reconstruction
        if not data.treatment.distortions.rsd:
            options.warn_of_unused_cosmology(team.log)
        if recon and recon.los is None:
            raise InputError("reconstruction in a box needs los in recon_args: 'x', 'y', 'z' or a vector")
        with team.meter.phase("assignment"):
            summary = data.tracers.summary
        if not data.by_mass:  # a few particles may well be far heavier
            check_weights(data.tracers, summary, options.strict)
        boxsize, boxcenter = options.boxsize, options.boxcenter
        if boxsize is None:
            boxsize, boxcenter = data.boxsize, data.boxcenter if boxcenter is None else boxcenter
        return periodic_grid(
            summary.low, summary.high, boxsize, boxcenter, options.cellsize, options.nmesh, team.log
        )

    def _box_tracers(self, grid: Grid | None) -> Tracers:
        """After any reconstruction on `grid`."""
        options, rsd = self.options, self.data.treatment.distortions.rsd
        cosmology = options.cosmology_name if rsd and options.cosmology is not None else None
        return self._searched(self.data.tracers, None, options.reconstruction, grid, cosmology)[0]

    def _box_field(self, grid: Grid, tracers: Tracers, save_path: PathLike | None, check: bool) -> Field:
        team, options, summary = self.team, self.options, self.data.tracers.summary
        transform = self._transform(grid, weighted=tracers.weighted)
        with team.meter.phase("assignment"):
            assigned = assign_box(Strips(team, grid), tracers, options.dtype, options.packed)
        if assigned.total <= 0:
            raise InputError(f"{tracers.name}: the weights must have a positive sum")
        volume = float(grid.boxsize.prod())
        known = Description(volume, mean_separation(summary.count, volume), record=self._record)
        self._save(save_path, transform, contrast_planes(assigned, options.dtype), known)
        sample = NodeSample(assigned.strips, summary.count)
        planes = contrast_planes(assigned, options.dtype, sample)
        del assigned  # it goes with the last plane, before the spectrum takes its place
        with team.meter.phase("forward transform"):
            spectrum = transform.forward(planes)
        if check:
            check_box(sample, self.data.tracers, options.strict)
        return Field(**vars(known), transform=transform, spectrum=spectrum, data=tracers)

    def _from_survey(self, randoms: Catalogue, save_path: PathLike | None, radius: float | None) -> Searched:
        again = self._survey is not None
        survey = self._survey = self._survey or self._placed_survey(randoms)
        grid, _ = self._survey_grid(survey, self.options, radius or self.options.max_radius, bool(radius))
        return self._survey_field(grid, survey, save_path, check=not again)

    def _survey_grid(
        self, survey: Survey, options: MeshOptions, reach: float, must_reach: bool
    ) -> tuple[Grid, float]:
        """With the room that it has. A box that the user gave grows for `reach` only if it must."""
        extent, smoothing = survey.randoms.summary, largest_smoothing(survey.randoms.summary, options)
        reach = max(reach, smoothing / 2)
        if options.method not in self._grids:
            self._grids[options.method] = survey_grid(extent, options, options.boxpad, reach)
        first, is_fixed = self._grids[options.method], options.boxsize is not None and not must_reach
        grid = with_room(first, extent, smoothing / 2 if is_fixed else reach)
        if grid is not first and (options.boxsize is not None or options.nmesh is not None):
            self.team.log.warning("adding empty cells to the mesh, so that nothing wraps round the survey")
        return grid, room(grid, *node_range(grid, extent))

    def _survey_transform(self, grid: Grid, survey: Survey) -> Transform:
        return self._transform(grid, weighted=survey.data.weighted or survey.randoms.weighted, survey=True)

    def _survey_settings(self, survey: Survey, max_radius: float) -> dict[str, Any]:
        settings: dict[str, Any] = {"max_radius": max_radius}
        if survey.distances is not None:
            settings["omega_m"] = self.options.flat_omega_m if self.options.cosmology is None else None
        return settings

    def _survey_field(self, grid: Grid, survey: Survey, save_path: PathLike | None, check: bool) -> Field:
        team, transform = self.team, self._survey_transform(grid, survey)
        max_radius = room(grid, *node_range(grid, survey.randoms.summary))
        contrast = survey_contrast(transform, survey, self.options, check)
        r_sep, settings = mean_separation(survey.data.summary.count, contrast.volume), contrast.settings
        known = Description(
            contrast.volume, r_sep, contrast.outside, max_radius, survey.distances, self._record
        )
        self._save(save_path, transform, contrast.delta.planes(), known)
        planes = contrast.delta.planes()
        del contrast
        with team.meter.phase("forward transform"):
            spectrum = transform.forward(planes)
        settings |= self._survey_settings(survey, max_radius)
        built = Field(**vars(known), transform=transform, spectrum=spectrum, settings=settings)
        return replace(built, data=survey.data, randoms=survey.randoms)

    def _placed_survey(self, randoms: Catalogue) -> Survey:
        """Cartesian, and reconstructed on a mesh of its own, which does not depend on the void radii."""
        team, options, recon, grid = self.team, self.options.on_mesh, self.options.reconstruction, None
        with team.meter.phase("assignment"):
            survey = open_survey(team, options, self.data, randoms)
        self._check_opened(survey)
        if recon and recon.los is not None:
            team.log.warning("recon_args: its los is not used, as in a survey it is that from the observer")
        if recon:
            reach = 3 * recon.smoothing_radius
            grid = survey_grid(survey.randoms.summary, options, recon.boxpad or options.boxpad, reach)
        cosmology = None if survey.distances is None else options.cosmology_name
        tracers, unclustered = self._searched(
            survey.data, survey.randoms, recon, grid, cosmology, survey.distances
        )
        return replace(survey, data=tracers, randoms=unclustered or survey.randoms)

    def _check_opened(self, survey: Survey) -> None:
        """For what a method refuses, before any reconstruction."""

    def _searched(
        self,
        data: Tracers,
        randoms: Tracers | None,
        recon: Reconstruction | None,
        grid: Grid | None,
        cosmology: str | None,
        distances: np.ndarray | None = None,
    ) -> tuple[Tracers, Tracers | None]:
        """Record the tracers, which have been read once, and then do any reconstruction, on `grid`."""
        options = self.options
        catalogues = {"data": self.data, "randoms": self.randoms} if self.randoms else {"data": self.data}
        sources = {role: catalogue.cartesian(distances) for role, catalogue in self.reweighed.items()}
        for role, tracers in sources.items():
            check_weights(
                self.reweighed[role].tracers, tracers.summary, options.strict, of_randoms=role == "randoms"
            )
        step = None
        if recon and grid:
            step = Reconstructed(
                recon, grid, options.dtype.name, options.use_wisdom, **_as_read(self.reweighed)
            )
        self._record = TracerRecord(
            **_as_read(catalogues),
            treatment=self.data.treatment,
            reconstruction=step,
            cosmology=cosmology,
            on_sky=any(catalogue.radial for catalogue in catalogues.values()),
        )
        self._observed = {"data": data, "randoms": randoms} if randoms else {"data": data}
        self._origin = origin_of(options, data, randoms)
        self._origin |= {f"reconstruction's {role}": one.summary.digest for role, one in sources.items()}
        return reconstructed(step, data, randoms, sources) if step else (data, randoms)

    def _transform(self, grid: Grid, **workload: bool) -> Transform:
        options = self.options
        return new_transform(self.team, grid, options.dtype, options.use_wisdom, options.packed, **workload)

    def _save(
        self, path: PathLike | None, transform: Transform, planes: Iterable[np.ndarray], known: Description
    ) -> None:
        if path is None:
            return
        team, facts = self.team, saved_facts(transform, known, path, self.options.max_radius)
        masks = None if known.outside is None else (~plane for plane in known.outside.planes())
        with team.meter.phase("output"):
            save_mesh(
                team, path, transform.grid.shape, transform.slabs, planes, transform.dtype, facts, masks
            )


def _as_read(catalogues: dict[str, Catalogue]) -> dict[str, Any]:
    """For a record. Collective."""
    return {
        "readings": {role: catalogue.reading for role, catalogue in catalogues.items()},
        "contents": {role: catalogue.content for role, catalogue in catalogues.items()},
    }
