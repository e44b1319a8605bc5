"""The types of the public arguments that take several forms."""

import os
from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeAlias

from numpy.typing import ArrayLike

Paths: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
"""A path, a glob, or a list of either."""

Rows: TypeAlias = ArrayLike | Paths | None
"""This rank's share as an array or a table, which may be None, or files that all ranks read together."""

Columns: TypeAlias = str | Sequence[str] | None


class AstropyCosmology(Protocol):
    def comoving_distance(self, z: Any, /) -> Any: ...


Cosmology: TypeAlias = AstropyCosmology | Callable[[Any], ArrayLike]
"""The function is from redshift to comoving distance in Mpc/h."""
