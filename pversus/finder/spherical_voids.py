"""`SphericalVoids`: the wiring from inputs to the mesh, the search and the outputs."""

import os
import socket
import time
from collections.abc import Sequence
from typing import Any

from mpi4py import MPI
from numpy.typing import ArrayLike, DTypeLike

from .. import checked
from ..data.findings import USE_VOID_OF
from ..data.types import Columns, Cosmology, Rows
from ..errors import InputError
from ..inputs.files import as_paths, existing
from ..inputs.meshes.opening import open_mesh
from ..inputs.shares import agreed_text
from ..mesh.options import USUAL_CELLSIZE
from ..output import result as result_files
from ..output.space import check_space
from ..output.writing import PathLike, check_writable
from ..parallel.node import choose_threads
from ..parallel.team import launched_team
from ..pipeline.build import Builder
from ..pipeline.build_direct import DirectBuilder
from ..pipeline.ready import field_of_mesh
from ..pipeline.search import find_voids
from ..pipeline.setup import Setup
from ..pipeline.sharing import SharedWork
from ..voids.settings import SearchSettings
from .attributes import collective
from .kept_warnings import KeepingLogger
from .measurements import FinderMeasurements
from .pictures import Pictures
from .versus_names import VersusNames, saved_mesh

DEFAULT_MESH_PATH = "mesh.h5"


class SphericalVoids(FinderMeasurements, Pictures, VersusNames):
    """Builds a density mesh across the ranks of `comm`; `run_voidfinding` then finds its voids.

    Every call is collective. Lengths are in Mpc/h. Bad input raises `InputError` on every rank.

    Args:
        data_positions: The tracers: this rank's share as an (N, 3) array or a table, or a path, a glob or
            a list of paths, which the ranks read in parallel. Arrays are not modified, and only a direct
            search copies them.
        data_weights: An array, a file, a column, or arithmetic over columns.
        random_positions, random_weights: The same for randoms, which make it a survey.
        data_cols, random_cols: Three columns, and optionally the weights. By default they are found by name.
        reconstruct: Move the tracers first: "rsd", "disp" or "disp+rsd".
        recon_args: Its `f` and `bias`, and optionally `los` and `smoothing_radius`. With `weights` and
            `random_weights`, such as FKP's, the displacement is found with those and not with the search's.
        delta_mesh: A ready δ instead of tracers: a path, or this rank's x-planes.
        mesh_args: Its `boxsize` or `cellsize`, `boxcenter`, `r_sep`, `box_like` and `volume`.
        method: "fft" smooths a mesh, and finds VERSUS's voids. "direct" counts the tracers round the nodes
            of a lattice, which can be far finer, and finds more voids.
        cellsize, nmesh: One value or three. `nmesh` takes precedence. Without either, the cell is 4, or in a
            direct search 0.5.
        mesh_cellsize: In a direct search, the cell of the mesh for a mask or a reconstruction; by default 4.
        boxsize, boxcenter: One value or three. By default from the file, or fitted to the tracers.
        boxpad: How many times wider a survey's mesh is than the extent of its randoms.
        rand_sm_frac: The radius that the randoms are smoothed over, in their mean separations.
        threshold_randoms: δ is 0 in a survey's cells that hold no more than this many smoothed randoms.
        max_radius: The void radius that a survey's mesh leaves room for.
        save_mesh, overwrite: Save δ to this HDF5 file (True: mesh.h5); whether that may replace a file.
        use_wisdom: Time the FFT's plans once, and cache the fastest.
        dtype: "f4", or "f8" for twice the memory.
        comm: Any intracommunicator, by default COMM_WORLD. It must outlive the finder.
        threads: The threads in each rank. By default its share of the cores that it is bound to.
        particle_type: Which particles of a snapshot.
        length_unit: The unit of the input's lengths: "Mpc/h", "kpc/h", or a number of Mpc/h.
        omega_m, cosmology: For redshifts and `rsd`: flat ΛCDM (a header's, or 0.31), or an astropy
            cosmology, or a function from redshift to comoving distance.
        w0, wa: With `omega_m`, dark energy's w = w0 + wa (1 − a). By default a header's, or −1 and 0.
        packed: Hold the mesh in 16 bits, for half the memory and traffic. A few voids may then differ.
        strict: Refuse tracers that do not fit their volume, or fill values as weights, instead of warning.
        select, random_select: Keep the rows of the data, or of the randoms, that meet a condition such as
            "Mvir > 1e12 and PID == -1". It is parsed, never executed.
        redshift_range: Keep the data and randoms from the first redshift up to, but without, the second.
        number_density, rank_by: Then keep this many of a box's tracers in each (Mpc/h)³: those highest in
            a column or in arithmetic over columns, or without `rank_by` random ones.
        subsample, seed: Then keep each of the data's rows with this probability; the seed of the draws.
        rsd, los: Then move a box to redshift space, along "x", "y" or "z".
        redshift, data_velocities: For `rsd`: the box's redshift, and its peculiar velocities in km/s, as an
            (N, 3) array or file, or three columns. By default from the header, and found by name.
        q_par, q_perp: Then divide the positions, `boxsize` and `boxcenter` by these Alcock–Paczynski
            factors, along `los` and across it.
    """

    _shared: SharedWork | None = None

    def __init__(
        self,
        data_positions: Rows = None,
        data_weights: Rows = None,
        random_positions: Rows = None,
        random_weights: Rows = None,
        data_cols: Columns = None,
        reconstruct: str | None = None,
        recon_args: dict[str, Any] | None = None,
        delta_mesh: Rows = None,
        mesh_args: dict[str, Any] | None = None,
        *,
        cellsize: ArrayLike | None = USUAL_CELLSIZE,
        nmesh: ArrayLike | None = None,
        boxsize: ArrayLike | None = None,
        boxcenter: ArrayLike | None = None,
        boxpad: float = 1.1,
        rand_sm_frac: float = 4,
        save_mesh: PathLike | bool | None = None,
        use_wisdom: bool = False,
        dtype: DTypeLike = "f4",
        comm: MPI.Intracomm | None = None,
        threads: int | None = None,
        random_cols: Columns = None,
        particle_type: int | str | Sequence[int | str] | None = None,
        length_unit: str | float | None = None,
        omega_m: float | None = None,
        cosmology: Cosmology | None = None,
        max_radius: float = 61.0,
        overwrite: bool = False,
        packed: bool = False,
        strict: bool = False,
        select: str | None = None,
        random_select: str | None = None,
        redshift_range: tuple[float, float] | None = None,
        number_density: float | None = None,
        rank_by: str | None = None,
        subsample: float | None = None,
        seed: int = 0,
        rsd: bool = False,
        los: str = "z",
        redshift: float | None = None,
        data_velocities: Rows = None,
        q_par: float = 1.0,
        q_perp: float = 1.0,
        threshold_randoms: float = 0.0,
        method: str = "fft",
        mesh_cellsize: ArrayLike | None = None,
        w0: float | None = None,
        wa: float | None = None,
    ) -> None:
        self._team = team = launched_team(comm)
        self._log = team.log = KeepingLogger(team.log)
        team.kept = self._shared or team.kept
        self._result = self._membership = None
        self._builder: Builder | None = None
        self._made = {}
        with team.guard():
            with team.agreed():
                self._setup = setup = Setup.of(locals())
            setup.check(team, has_mesh := team.any(delta_mesh is not None), saves_mesh=bool(save_mesh))
            paths = agreed_text(team, delta_mesh, as_paths(delta_mesh), "the mesh")
            paths = paths and team.on_root(lambda: [saved_mesh(path, team.log) for path in paths or []])
            files = team.on_root(lambda: setup.inputs.files() + existing(paths))
            self._files = list(map(os.path.abspath, files))
            mesh_path = DEFAULT_MESH_PATH if save_mesh is True else save_mesh or None
            team.require_same(save_mesh=mesh_path)
            if mesh_path is not None:
                self._check_output(mesh_path, overwrite)
            self._threads = choose_threads(team, threads)
            team.use_threads(self._threads)
            hosts = team.allgather(socket.gethostname()) if setup.options.method == "direct" else []
            self._ranks_here = hosts.count(socket.gethostname())
            self._described = setup.described()
            if has_mesh:
                mesh = open_mesh(team, paths or delta_mesh, setup.options.nmesh)
                self._field = field_of_mesh(team, mesh, setup.options, mesh_path)
                self._described.update(mesh=mesh.name, mesh_paths=list(self._files))
            else:
                data = setup.open(team, "data")
                randoms = setup.open(team, "randoms") if setup.is_survey(team) else None
                builder = DirectBuilder if setup.options.method == "direct" else Builder
                self._builder = builder(
                    team, setup.options, data, randoms, setup.open_for_reconstruction(team)
                )
                self._field = self._builder.build(mesh_path)
            if record := self._field.record:
                self._files += record.paths()
                self._described |= record.settings()
            if has_mesh and (axis := setup.treatment.distortions.given().get("los")):
                if not (record and record.treatment.distortions):
                    self._described["los"] = axis
                elif axis != self._described["los"]:
                    team.log.warning(
                        "los is not used: the mesh was distorted along %s", self._described["los"]
                    )
            self._mesh_warnings = team.broadcast(self._log.take())
        self._mesh_seconds, self._room = team.meter.seconds(), self._field.max_radius
        self._enlarged_for: float | None = None

    @classmethod
    def _sharing(cls, shared: SharedWork, **arguments: Any) -> "SphericalVoids":
        """As the constructor, but with the work that earlier finders on the same ranks left in `shared`."""
        finder = cls.__new__(cls)
        finder._shared = shared
        cls.__init__(finder, **arguments)
        return finder

    @collective
    def run_voidfinding(
        self,
        radii: ArrayLike | None = None,
        void_delta: float = -0.8,
        void_overlap: bool | float = True,
        void_merge: bool | float = 0.9,
        config_space_resizing: bool = False,
        threads: int | None = None,
        *,
        checkpoint: PathLike | None = None,
    ) -> None:
        """Find the voids, or the peaks if `void_delta` is positive. May be called again with other settings.

        The voids are then in `position`, `radius` and `id` on rank 0.

        Args:
            radii: Of the spheres, in Mpc/h and in any order. By default 25, 27, … 61.
            void_delta: The smoothed density contrast that a sphere's centre must be below.
            void_overlap: Whether a sphere may overlap earlier ones, or the share of its volume that may.
            void_merge: A sphere joins a void if less than this share of it is new. False never merges.
            config_space_resizing: Set each radius by counting the tracers round the centre.
            threads: In each rank, for this search.
            checkpoint: A file that the search is saved to after each radius, and resumes from. With one,
                SIGTERM or SIGUSR1 raises `Stopped`.
        """
        team, start = self._team, time.perf_counter()
        with team.agreed():
            settings = SearchSettings.of(locals())
            settings.check_method(self._setup.options.method)
            path = None if checkpoint is None else checked.path("checkpoint", checkpoint)
        team.require_same(**vars(settings), checkpoint=path)
        if settings.config_space_resizing and self._builder is None:
            raise InputError("config_space_resizing counts tracers, so it cannot be used with a ready mesh")
        count = choose_threads(team, threads) if team.any(threads is not None) else self._threads
        team.meter.costs.clear()
        self._log.take()  # those of measurements, or of a search that failed
        if (radius := settings.radii[0] if settings.radii[0] > self._room else None) != self._enlarged_for:
            self._build_again(radius)
            self._mesh_warnings = list(dict.fromkeys(self._mesh_warnings + team.broadcast(self._log.take())))
        settings.check_fit(self._field.grid, self._field.r_sep, team.log)
        self._field.use_threads(count)
        self._made.pop("membership", None)
        self._result, self._membership = find_voids(self._field, settings, path)

        seconds = team.meter.seconds()
        timings = {
            name: self._mesh_seconds.get(name, 0) + seconds.get(name, 0)
            for name in self._mesh_seconds | seconds
        }
        run: dict[str, Any] = {"ranks": team.size, "threads": count, "timings": timings}
        run["warnings"] = self._mesh_warnings + self._log.take()
        self._result.settings = team.broadcast({**self._described, **self._result.settings, **run})
        self._result._inputs = self._files
        found = f"{len(self._result.id):,} {settings.noun}, from {len(self._result.spheres.radius):,} spheres"
        team.log.info("Found %s, in %.1f s", found, time.perf_counter() - start)

    def load_mesh(self, mesh_fn: PathLike) -> None:
        """Take the mesh in the file `mesh_fn` in place of this one, its tracers and its voids. Collective."""
        options = self._setup.options
        kept = {name: getattr(options, name) for name in ("dtype", "packed", "use_wisdom", "max_radius")}
        loaded = SphericalVoids(delta_mesh=mesh_fn, comm=self._team.comm, threads=self._threads, **kept)
        vars(self).update(vars(loaded))

    def _build_again(self, radius: float | None) -> None:
        """With room for `radius`, or as at first. Padding can move a void, so no search inherits it."""
        if self._builder is None:
            raise InputError(
                f"this survey's mesh has room for radii up to {self._room:g}, not {radius:g}: "
                "build it again with a larger max_radius"
            )
        self._team.log.info("Building the mesh again, with room for a radius of %g", radius or self._room)
        self._result = self._membership = None
        self._made.clear()
        del self._field  # first, so that two meshes never exist at once
        try:
            self._field, self._enlarged_for = self._builder.build(radius=radius), radius
        except InputError:  # such as too little memory: smaller radii must still work
            self._field, self._enlarged_for = self._builder.build(), None
            raise

    @collective
    def save(self, path: PathLike, membership: bool = False, *, overwrite: bool = False) -> None:
        """Write the HDF5 result file, or only the catalogue if `path` ends in .fits or .csv.

        `membership` also stores every cell's void id. An existing file is an error without `overwrite`.
        The file appears whole or not at all, and `pversus.load` opens it.
        """
        result, labels = self._last_search()
        self._team.require_same(membership=bool(membership))
        path = self._check_output(path, overwrite)
        if membership and not result_files.is_table(path):
            self._check_membership_space(path)
        with self._team.meter.phase("output"):
            if not result_files.is_table(path):
                result_files.save_result(self._team, path, result, labels if membership else None)
            elif membership:
                raise InputError(f"{path}: a table cannot hold the membership; save it in an .h5 file")
            else:
                self._team.on_root(lambda: result_files.save_table(path, result))
        self._team.log.info("Saved %s", path)

    def _check_membership_space(self, path: PathLike) -> None:
        if self._setup.options.method == "direct":
            size, remedy = 4 * self.nmesh.prod(dtype=float), f"it has an id for each cell. {USE_VOID_OF}"
            self._team.on_root(lambda: check_space(path, size, remedy))

    def _check_output(self, path: PathLike, overwrite: bool) -> str:
        with self._team.agreed():
            path = checked.path("the output", path)
        self._team.require_same(path=path)
        self._team.on_root(lambda: check_writable(path, overwrite, self._files))
        return path
