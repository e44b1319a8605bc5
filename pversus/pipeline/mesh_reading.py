"""One pass over a ready mesh, which gives its spectrum, its digest, a survey's mask and a saved copy."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .._ext import digest
from ..errors import InputError
from ..fft.transform import Transform
from ..inputs.meshes.opening import MeshInput
from ..mesh.bits import NodeSet
from ..output.mesh import NewMesh
from .checkpointing import mask_checksum


class MeshReading:
    """Making one does the reading. Collective."""

    def __init__(self, transform: Transform, mesh: MeshInput, survey: bool, copy: NewMesh | None) -> None:
        self._transform, self._mesh = transform, mesh
        team, first = transform.team, transform.slab.start
        self._digest = self._cells_outside = 0
        # What the spectrum will take, once the planes are used up.
        self._spare = 2 if transform.packed else transform.dtype.itemsize
        masks = mesh.mask_planes(transform.slabs) if survey else None
        with team.agreed():
            self.outside = NodeSet(transform.grid, transform.slab) if survey else None
            for _ in self._zeros_excluded(masks or ()):
                pass
        planes = self._digested(mesh.planes(transform.slabs, self._spare, transform.dtype))
        if survey and masks is None:  # VERSUS marks what is outside a survey by δ = 0 exactly
            planes = self._zeros_excluded(planes)
        with team.meter.phase("forward transform"):
            self.spectrum = transform.forward(copy.written("delta", first, planes) if copy else planes)
        self._check_mean()
        self.cells = int(transform.grid.nmesh.prod()) - team.sum(self._cells_outside)
        if not self.cells:
            raise InputError(f"{mesh.name}: the survey's mask is empty")
        if copy and self.outside:
            copy.write(team, "mask", first, (~plane for plane in self.outside.planes()))
        values = team.sum(np.uint64(self._digest % 2**64))
        self.origin: dict[str, Any] = {"mesh": [values, mask_checksum(team, self.outside)]}

    def _digested(self, planes: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        for x, plane in enumerate(planes, self._transform.slab.start):
            values = np.ascontiguousarray(plane, self._transform.dtype)
            self._digest += digest.of_plane(values.reshape(-1).view(np.uint32), x)
            yield values

    def _zeros_excluded(self, planes: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        for x, plane in enumerate(planes):
            assert self.outside is not None
            self.outside.add_plane(x, zeros := plane == 0)
            self._cells_outside += int(np.count_nonzero(zeros))
            yield plane

    def _check_mean(self) -> None:
        transform, name = self._transform, self._mesh.name
        mean = transform.mean(self.spectrum)
        if not np.isfinite(mean):
            del self.spectrum  # to make room for reading again, which spares a sound mesh this search
            planes = self._mesh.planes(transform.slabs, self._spare)
            with transform.team.agreed():
                for x, plane in enumerate(planes, transform.slab.start):
                    for y, z in np.argwhere(~np.isfinite(plane))[:1]:
                        raise InputError(f"{name}: the mesh is {plane[y, z]} at cell ({x}, {y}, {z})")
            raise InputError(f"{name}: the mesh's values are too large for {transform.dtype}")
        if abs(mean - 1) < 0.2:
            raise InputError(f"{name}: the mesh's mean is {mean:.3g}, so it holds 1 + δ: subtract 1 from it")
        if abs(mean) > 0.2:
            transform.team.log.warning("%s: the mesh's mean is %.3g, but that of δ is 0", name, mean)
