"""The positions of the tracers after reconstruction, for the user."""

from typing import Any

import numpy as np

from ..data.sky import sky_columns
from ..errors import InputError
from .sample import Sample


def moved_positions(sample: Sample, of: Any, sky: bool) -> np.ndarray:
    """This rank's rows, in order. Collective."""
    team, result = sample.team, sample.result
    team.require_same(of=of, sky=bool(sky))
    roles = ["data"] if result.periodic else ["data", "randoms"]
    if not isinstance(of, str) or of not in roles:
        raise InputError(f"`of` must be {' or '.join(map(repr, roles))} for these voids, not {of!r}")
    if not result.settings.get("reconstruct"):
        raise InputError("there are no reconstructed positions, as the search had no `reconstruct`")
    if sky and result.distances is None:
        raise InputError("sky=True needs voids that were found from redshifts")
    tracers = sample.reconstructed()[roles.index(of)]
    assert tracers is not None
    with team.agreed():
        positions = np.concatenate([np.empty((0, 3)), *(chunk.positions for chunk in tracers.read())])
    return np.column_stack(list(sky_columns(positions, result.distances).values())) if sky else positions
