"""`SphericalVoids`: the wiring from inputs to the mesh, the search and the outputs."""

import os
import time
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from .errors import InputError
from .io import result as result_files
from .io.inputs import TracerInputs
from .io.meshes import open_mesh
from .io.output import PathLike, check_writable
from .mesh.build import Builder
from .mesh.options import MeshOptions
from .parallel.launcher import check_launcher
from .parallel.node import choose_threads
from .parallel.team import Team
from .result import Result
from .voids.lookup import voids_at
from .voids.membership import Membership
from .voids.run import find_voids
from .voids.settings import DEFAULT_RADII, check_settings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .theory.profiles import Profiles

P = ParamSpec("P")
T = TypeVar("T")

DEFAULT_MESH_PATH = "mesh.h5"


def _collective(
    method: Callable[Concatenate["SphericalVoids", P], T],
) -> Callable[Concatenate["SphericalVoids", P], T]:
    @wraps(method)
    def guarded(self: "SphericalVoids", /, *args: P.args, **kwargs: P.kwargs) -> T:
        with self._team.guard():
            return method(self, *args, **kwargs)

    return guarded


def _found(name: str, everywhere: bool = True) -> Any:
    """An attribute of the last search; None before the first."""

    def get(self: "SphericalVoids") -> Any:
        return getattr(self._result, name) if self._result and (everywhere or self._team.is_root) else None

    return property(get, doc="On every rank." if everywhere else "On rank 0; None on the others.")


def _of_mesh(name: str, in_grid: bool = True) -> Any:
    return property(lambda self: getattr(self._field.grid if in_grid else self._field, name))


class SphericalVoids:
    """Builds the density mesh across the ranks of `comm`, and finds its voids. Every call is collective.

    Give tracers (`data_positions`, and `random_positions` for a survey) or a ready `delta_mesh`: each rank's
    own share as an array, or paths, which are read in parallel. Lengths are in Mpc/h. docs/api.md describes
    every argument. Bad input raises `InputError` on every rank.
    """

    position, radius, id = (_found(name, everywhere=False) for name in ("position", "radius", "id"))
    spheres, columns = (_found(name, everywhere=False) for name in ("spheres", "columns"))
    input_radii, counts, size_function = map(_found, ("input_radii", "counts", "size_function"))
    settings = _found("settings")
    nmesh, cellsize, boxsize, boxcenter = map(_of_mesh, ("nmesh", "cellsize", "boxsize", "boxcenter"))
    volume, r_sep = (_of_mesh(name, in_grid=False) for name in ("volume", "r_sep"))

    def __init__(
        self,
        data_positions: Any = None,
        data_weights: Any = None,
        random_positions: Any = None,
        random_weights: Any = None,
        data_cols: Any = None,
        reconstruct: str | None = None,
        recon_args: dict[str, Any] | None = None,
        delta_mesh: Any = None,
        mesh_args: dict[str, Any] | None = None,
        *,
        cellsize: Any = 4.0,
        nmesh: Any = None,
        boxsize: Any = None,
        boxcenter: Any = None,
        boxpad: float = 1.1,
        rand_sm_frac: float = 4,
        save_mesh: PathLike | bool | None = None,
        use_wisdom: bool = False,
        dtype: Any = "f4",
        comm: Any = None,
        threads: int | None = None,
        random_cols: Any = None,
        particle_type: Any = None,
        length_unit: str | float | None = None,
        omega_m: float | None = None,
        cosmology: Any = None,
        max_radius: float = float(DEFAULT_RADII.max()),
        overwrite: bool = False,
    ) -> None:
        self._team = team = Team(comm)
        self._result: Result | None = None
        self._membership: Membership | None = None
        self._made: dict[str, np.ndarray] = {}
        catalogues = data_positions, data_weights, random_positions, random_weights
        inputs = TracerInputs(*catalogues, data_cols, random_cols, particle_type, length_unit)
        with team.guard():
            if comm is None:
                check_launcher(team)
            with team.agreed():
                options = MeshOptions(
                    cellsize=cellsize,
                    nmesh=nmesh,
                    boxsize=boxsize,
                    boxcenter=boxcenter,
                    boxpad=boxpad,
                    rand_sm_frac=rand_sm_frac,
                    dtype=dtype,
                    use_wisdom=use_wisdom,
                    mesh_args=mesh_args,
                    reconstruct=reconstruct,
                    recon_args=recon_args,
                    omega_m=omega_m,
                    cosmology=cosmology,
                    max_radius=max_radius,
                )
            mesh_path = DEFAULT_MESH_PATH if save_mesh is True else save_mesh or None
            team.require_same(**options.comparable(), save_mesh=mesh_path)
            if mesh_path is not None:
                self._check_output(mesh_path, overwrite)
            builder = Builder(team, options, choose_threads(team, threads), mesh_path)
            inputs.check(team, has_mesh := team.any(delta_mesh is not None))
            if has_mesh:
                mesh = open_mesh(team, delta_mesh, options.nmesh)
                self._field, self._catalogues, names = builder.from_mesh(mesh), None, {"mesh": mesh.name}
            else:
                self._catalogues = data, randoms = inputs.open(team)
                self._field = builder.from_tracers(data, randoms)
                names = {"data": "\n".join(data.names)}
                if randoms:
                    names["randoms"] = "\n".join(randoms.names)
        self._builder = replace(builder, save_path=None)
        self._mesh_seconds = team.meter.seconds()
        self._inputs = {**names, **inputs.recorded(), **options.recorded()}

    @_collective
    def run_voidfinding(
        self,
        radii: Any = None,
        void_delta: float = -0.8,
        void_overlap: bool | float = True,
        void_merge: bool | float = 0.9,
        config_space_resizing: bool = False,
        threads: int | None = None,
        *,
        checkpoint: PathLike | None = None,
    ) -> None:
        """Find the voids, or the peaks if `void_delta` is positive. May be called again with other settings.

        With `checkpoint`, the search is saved to that file after each radius and resumes from it, and
        SIGTERM or SIGUSR1 raises `Stopped`.
        """
        team, start = self._team, time.perf_counter()
        with team.agreed():
            settings = check_settings(radii, void_delta, void_overlap, void_merge, config_space_resizing)
            path = None if checkpoint is None else _path("checkpoint", checkpoint)
        team.require_same(**vars(settings), checkpoint=path)
        if settings.config_space_resizing and self._catalogues is None:
            raise InputError("config_space_resizing counts tracers, so it cannot be used with a ready mesh")
        count = choose_threads(team, threads) if team.any(threads is not None) else self._builder.threads
        team.meter.costs.clear()
        if settings.radii[0] > self._field.max_radius:
            self._enlarge_mesh(settings.radii[0])
        settings.check_fit(self._field.grid, self._field.r_sep, team.log)
        self._field.transform.use_threads(count)
        self._made.pop("membership", None)
        self._result, self._membership = find_voids(self._field, settings, path)

        seconds = team.meter.seconds()
        timings = {
            name: self._mesh_seconds.get(name, 0) + seconds.get(name, 0)
            for name in self._mesh_seconds | seconds
        }
        run = {"ranks": team.size, "threads": count, "timings": timings}
        self._result.settings = team.broadcast({**self._inputs, **self._result.settings, **run})
        found = self._result
        team.log.info(
            "Found %s %s, from %s spheres, in %.1f s",
            *(
                f"{len(found.id):,}",
                settings.noun,
                f"{len(found.spheres.radius):,}",
                time.perf_counter() - start,
            ),
        )

    def _enlarge_mesh(self, radius: float) -> None:
        if self._catalogues is None:
            raise InputError(
                f"this survey's mesh has room for radii up to {self._field.max_radius:g}, not {radius:g}: "
                "build it again with a larger max_radius"
            )
        self._team.log.info("Building the mesh again, with room for a radius of %g", radius)
        options, before = self._builder.options, self._field.max_radius
        self._result = self._membership = None
        self._made.clear()
        del self._field  # first, so that two meshes never exist at once
        try:
            options.max_radius = radius
            self._field = self._builder.from_tracers(*self._catalogues)
        except InputError:  # such as too little memory: smaller radii must still work
            options.max_radius = before
            self._field = self._builder.from_tracers(*self._catalogues)
            raise

    @property
    def slab(self) -> slice:
        """This rank's x-planes."""
        return self._field.transform.slab

    @property
    def cell_membership(self) -> np.ndarray | None:
        """The void id of each cell in `slab`, or 0. Made on first use, by this rank alone."""
        if self._membership and "membership" not in self._made:
            self._made["membership"] = self._membership.mesh()
        return self._made.get("membership")

    @property
    @_collective
    def delta(self) -> np.ndarray:
        """δ in `slab`, to within rounding. Its first use is collective."""
        if "delta" not in self._made:
            shape = self._field.transform.plane_count, *self._field.grid.shape[1:]
            delta = np.empty(shape, self._field.transform.dtype)
            for x, plane in enumerate(self._field.planes()):
                delta[x] = plane
            self._made["delta"] = delta
        return self._made["delta"]

    @_collective
    def save(self, path: PathLike, membership: bool = False, *, overwrite: bool = False) -> None:
        """Write the HDF5 result file, or only the catalogue if `path` ends in .fits or .csv."""
        result, labels = self._last_search()
        self._team.require_same(membership=bool(membership))
        path = self._check_output(path, overwrite)
        with self._team.meter.phase("output"):
            if not result_files.is_table(path):
                result_files.save_result(self._team, path, result, labels if membership else None)
            elif membership:
                raise InputError(f"{path}: a table cannot hold the membership; save it in an .h5 file")
            else:
                self._team.on_root(lambda: result_files.save_table(path, result))
        self._team.log.info("Saved %s", path)

    @_collective
    def void_of(self, points: Any, sky: bool = False) -> np.ndarray:
        """For each of this rank's points, the id of the void that holds its nearest node, or 0."""
        result, membership = self._last_search()
        with self._team.agreed():
            cells, on_mesh = result._cells_of(points, sky)
        ids = np.zeros(len(on_mesh), np.int64)
        ids[on_mesh] = voids_at(self._field.transform, membership, cells)
        return ids

    @_collective
    def profiles(
        self,
        radius_bins: Any = None,
        r_max: float = 3.0,
        nbins: int = 30,
        tracers: Any = None,
        weights: Any = None,
    ) -> "Profiles":
        """Stacked density profiles of the finder's own tracers, or of another catalogue, around the voids."""
        from .voids.profile_inputs import open_tracers, stack_profiles

        team, result, data = self._team, self._last_search()[0], self._field.data
        if team.any(tracers is not None):
            data, _ = open_tracers(team, result, TracerInputs(tracers, weights))
        elif data is None:
            raise InputError("profiles count tracers, and this finder was given a mesh: pass `tracers`")
        elif team.any(weights is not None):
            raise InputError("weights go with `tracers`; the finder's own tracers keep theirs")
        return stack_profiles(team, result, data, self._field.randoms, radius_bins, r_max, nbins)

    @_collective
    def plot_size_function(self, *args: Any, **kwargs: Any) -> "Axes | None":
        """Drawn on rank 0, which gets the axes. See docs/science.md for the arguments."""
        result = self._last_search()[0]
        with self._team.agreed():
            return result.plot_size_function(*args, **kwargs) if self._team.is_root else None

    @_collective
    def plot_slice(
        self,
        slice_axis: str = "Z",
        slice_range: tuple[float, float] = (30, 80),
        data_positions: Any = None,
        *args: Any,
        **kwargs: Any,
    ) -> "Axes | None":
        """Drawn on rank 0, which gets the axes. See docs/science.md for the arguments."""
        result = self._last_search()[0]
        if self._team.broadcast(data_positions is None and "background" not in kwargs):
            kwargs["background"] = self._slice_background(slice_axis, slice_range)
        with self._team.agreed():
            if self._team.is_root:
                return result.plot_slice(slice_axis, slice_range, data_positions, *args, **kwargs)
        return None

    @_collective
    def _slice_background(self, slice_axis: str, slice_range: tuple[float, float]) -> np.ndarray | None:
        from .mesh.projection import project

        return project(self._team, self._field.grid, self.slab, self._field.planes(), slice_axis, slice_range)

    def _last_search(self) -> tuple[Result, Membership]:
        if self._result is None or self._membership is None:
            raise InputError("there are no voids yet: call run_voidfinding first")
        return self._result, self._membership

    def _check_output(self, path: PathLike, overwrite: bool) -> str:
        with self._team.agreed():
            path = _path("the output", path)
        self._team.require_same(path=path)
        self._team.on_root(lambda: check_writable(path, overwrite))
        return path


def _path(name: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be a path, not {value!r}")
    return os.fspath(value)
