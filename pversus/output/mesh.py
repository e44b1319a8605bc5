"""Saving a mesh of δ, to be searched again."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from .._version import __version__
from ..inputs.mesh_files import FORMAT_VERSION
from ..parallel.slabs import Slabs
from .writing import PathLike, atomic, new_hdf5, reserve_dataset, write_planes

if TYPE_CHECKING:
    from ..parallel.team import Team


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
    contents: dict[str, tuple[Iterable[np.ndarray], DTypeLike]] = {"delta": (planes, dtype)}
    if team.any(mask_planes is not None):
        contents["mask"] = (() if mask_planes is None else mask_planes, np.uint8)

    def lay_out() -> dict[str, int]:
        with new_hdf5(temporary) as file:
            file.attrs.update({key: value for key, value in metadata.items() if value is not None})
            file.attrs.update(format_version=FORMAT_VERSION, pversus_version=__version__, length_unit="Mpc/h")
            offsets = {name: reserve_dataset(file, name, shape, kind) for name, (_, kind) in contents.items()}
            for name in contents:
                file[name].attrs["units"] = "1"
        return offsets

    with atomic(team, path) as temporary:
        offsets = team.on_root(lay_out)
        for name, (values, kind) in contents.items():
            write_planes(team, temporary, offsets[name], slabs.of(team.rank).start, values, kind)
    team.log.info("Saved the mesh to %s", path)
