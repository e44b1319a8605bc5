"""Saving a mesh of δ, to be searched again."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from .._version import __version__
from ..inputs.meshes.headers import FORMAT_VERSION
from ..parallel.slabs import Slabs
from .writing import PathLike, atomic, new_hdf5, reserve_dataset, write_planes, written_planes

if TYPE_CHECKING:
    from ..parallel.team import Team


@dataclass
class NewMesh:
    path: Path
    places: dict[str, tuple[int, DTypeLike]]  # each dataset's offset and type
    metadata: dict[str, Any] = field(default_factory=dict)  # may be filled in last

    def written(self, name: str, first_plane: int, planes: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """Pass each plane on once it is in this dataset. Local."""
        offset, dtype = self.places[name]
        return written_planes(self.path, offset, first_plane, planes, dtype)

    def write(self, team: "Team", name: str, first_plane: int, planes: Iterable[np.ndarray]) -> None:
        """Collective."""
        offset, dtype = self.places[name]
        write_planes(team, self.path, offset, first_plane, planes, dtype)


@contextmanager
def new_mesh(
    team: "Team", path: PathLike, shape: Sequence[int], dtype: DTypeLike, masked: bool
) -> Iterator[NewMesh]:
    """An HDF5 file with room for "delta", and a survey's "mask", that appears at the end. Collective."""
    types: dict[str, DTypeLike] = {"delta": dtype, "mask": np.uint8} if masked else {"delta": dtype}

    def lay_out(metadata: Mapping[str, Any]) -> dict[str, tuple[int, DTypeLike]]:
        with new_hdf5(temporary) as file:
            # First, so that their places do not depend on the metadata.
            places = {name: (reserve_dataset(file, name, shape, kind), kind) for name, kind in types.items()}
            for name in types:
                file[name].attrs["units"] = "1"
            for key, value in metadata.items():
                if value is not None:
                    (file if key == "distances" else file.attrs)[key] = value  # too long for an attribute
            file.attrs.update(format_version=FORMAT_VERSION, pversus_version=__version__, length_unit="Mpc/h")
        return places

    with atomic(team, path) as temporary:
        mesh = NewMesh(temporary, team.on_root(lambda: lay_out({})))
        yield mesh
        team.on_root(lambda: lay_out(mesh.metadata))
    team.log.info("Saved the mesh to %s", path)


def save_mesh(
    team: "Team",
    path: PathLike,
    shape: Sequence[int],
    slabs: Slabs,
    planes: Iterable[np.ndarray],
    dtype: DTypeLike,
    metadata: Mapping[str, Any],
    mask_planes: Iterable[np.ndarray] | None = None,
) -> None:
    """Write each rank's planes of δ, and of a survey's mask, into one HDF5 file. Collective."""
    first, masked = slabs.of(team.rank).start, team.any(mask_planes is not None)
    with new_mesh(team, path, shape, dtype, masked) as mesh:
        mesh.metadata.update(metadata)
        mesh.write(team, "delta", first, planes)
        if masked:
            mesh.write(team, "mask", first, () if mask_planes is None else mask_planes)
