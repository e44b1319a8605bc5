"""Opening a ready-made mesh of δ on all ranks."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError
from ..files import as_paths
from ..shares import agreed_text, overlaps, own_share, same_everywhere
from ..source import is_real
from .headers import MeshFile, open_mesh_file
from .planes import read_planes

if TYPE_CHECKING:
    from ...parallel.slabs import Slabs
    from ...parallel.team import Team


@dataclass(frozen=True)
class MeshInput:
    team: "Team"
    shape: tuple[int, int, int]
    name: str
    metadata: dict[str, Any]
    source: MeshFile | Callable[["Slabs"], Iterable[np.ndarray]]

    def planes(
        self, slabs: "Slabs", spare: float = 0.5, dtype: np.dtype | None = None
    ) -> Iterable[np.ndarray]:
        """Collective. The arguments and the iteration are as for `read_planes`."""
        if callable(source := self.source):
            return source(slabs)
        return read_planes(self.team, source.delta, slabs, spare, dtype)

    def mask_planes(self, slabs: "Slabs") -> Iterable[np.ndarray] | None:
        """Likewise, where the survey is, if the file says so."""
        if callable(source := self.source) or source.mask is None:
            return None
        return (plane != 0 for plane in read_planes(self.team, source.mask, slabs, spare=1))


def open_mesh(team: "Team", source: Any, nmesh: int | Sequence[int] | None = None) -> MeshInput:
    """Of a path, each rank's x-planes, or the same whole array on every rank. Collective.

    `nmesh` tells a whole array from equal slabs.
    """
    paths = agreed_text(team, source, as_paths(source), "the mesh")
    mesh = _from_file(team, paths) if paths else _from_arrays(team, source, nmesh)
    if not all(mesh.shape):
        raise InputError(f"{mesh.name}: the mesh is empty (shape {mesh.shape})")
    return mesh


def _from_file(team: "Team", paths: list[str]) -> MeshInput:
    file = team.on_root(lambda: open_mesh_file(paths))
    nx, ny, nz = file.delta.shape
    team.log.info("Reading a mesh of %d × %d × %d cells from %s (%s)", nx, ny, nz, file.name, file.format)
    return MeshInput(team, (nx, ny, nz), file.name, file.metadata, file)


def _from_arrays(team: "Team", source: Any, nmesh: int | Sequence[int] | None) -> MeshInput:
    with team.agreed():
        array = _as_planes(source, "delta_mesh" if team.size == 1 else f"delta_mesh on rank {team.rank}")
    layouts = team.allgather((array.shape, array.dtype))
    held = [shape[0] for shape, _ in layouts]
    faces = {shape[1:] for shape, _ in layouts if shape[0]}
    if not faces:
        raise InputError("delta_mesh: the mesh is empty")
    if len(faces) > 1:
        raise InputError(f"delta_mesh: the ranks' x-planes have different shapes, {sorted(faces)}")
    ny, nz = faces.pop()
    if min(held) == max(held) and _is_whole(team, array, nmesh):
        team.log.info("Every rank passed the same mesh: it is counted once")
        return MeshInput(team, (len(array), ny, nz), "array", {}, lambda slabs: array[slabs.of(team.rank)])
    dtype = np.result_type(*{dtype for shape, dtype in layouts if shape[0]})

    def planes(slabs: "Slabs") -> Iterator[np.ndarray]:
        mine = slabs.of(team.rank)
        sizes, have = slabs.sizes.tolist(), own_share(team, held)
        parts, first = {}, 0
        for rank, start, stop in overlaps(sizes, have):
            parts[rank], first = array[first : first + stop - start], first + stop - start
        senders = [rank for rank, _, _ in overlaps(held, range(mine.start, mine.stop))]
        others = [rank for rank in senders if rank != team.rank]
        blocks = {team.rank: parts.pop(team.rank, array[:0])}
        blocks.update(zip(others, team.exchange(parts, others, dtype, (ny, nz)), strict=True))
        return chain.from_iterable(blocks.pop(rank) for rank in senders)

    return MeshInput(team, (sum(held), ny, nz), "array", {}, planes)


def _as_planes(source: Any, name: str) -> np.ndarray:
    if np.ma.is_masked(source):
        raise InputError(f"{name} has masked cells: fill them, with 0 for the mean density")
    try:
        array = np.asarray([] if source is None else source)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} is not an array: {error}") from None
    if array.ndim and not len(array):
        return np.empty((0, 0, 0))
    if array.ndim != 3 or not is_real(array.dtype):
        raise InputError(
            f"{name} must be a 3-D array of real numbers: it has shape {array.shape} and type {array.dtype}"
        )
    view = array.view()
    view.flags.writeable = False
    return view


def _is_whole(team: "Team", array: np.ndarray, nmesh: int | Sequence[int] | None) -> bool:
    """Whether arrays of one shape are copies of the mesh, rather than its slabs."""
    nx, ny, nz = array.shape
    if nmesh is not None and np.ravel(nmesh)[0] == nx * team.size:
        return False
    if not same_everywhere(team, [array]):
        return False
    if nmesh is not None or nx == ny == nz or any(plane.tobytes() != array[0].tobytes() for plane in array):
        return True
    # Nothing varies along x, so equal slabs are no coincidence.
    if nx * team.size == ny == nz:
        return False
    raise InputError(
        f"delta_mesh is the same {array.shape} array on every rank, and all its x-planes are equal: "
        "give nmesh to say whether it is the whole mesh or one slab of it"
    )
