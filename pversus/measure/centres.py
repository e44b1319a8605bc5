"""The centres and radii that a statistic is measured round."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..inputs.catalogues.opening import open_catalogue
from ..inputs.catalogues.void_tables import tables_of_voids, unit_of_radii, usual_radii
from ..inputs.files import as_paths
from ..inputs.shares import agreed_text
from ..inputs.units import convert
from .definition import centres_in_words, names_barycentres
from .properties import barycentres
from .reopening import in_frame
from .sample import Sample


def kind_of_centres(sample: Sample, centres: Any) -> str | None:
    """In words, for a file; None for the voids' own. Collective."""
    return centres_in_words(centres) if sample.team.any(centres is not None) else None


def choose_centres(
    sample: Sample, centres: Any, radii: Any, needs_radii: bool = True, columns: Any = None
) -> tuple[np.ndarray, np.ndarray]:
    """The voids' own, their barycentres, or another catalogue's. Collective, with rows on rank 0 only."""
    team, result = sample.team, sample.result
    team.require_same(centres=centres if names_barycentres(centres) else "rows")
    has_radii = team.any(radii is not None)
    if names_barycentres(centres) or not team.any(centres is not None):
        if has_radii:
            raise InputError("radii go with another catalogue's centres; these voids keep their own")
        rows = slice(None if team.is_root else 0)
        return (result.position if centres is None else barycentres(sample))[rows], result.radius[rows]

    # The radii are read as weights are: an array, a file, a column, or a fourth column.
    if paths := agreed_text(team, centres, as_paths(centres), "the centres"):
        centres = team.on_root(lambda: tables_of_voids(paths))
    usual, survey = usual_radii if needs_radii else None, not result.periodic
    catalogue = open_catalogue(
        team, centres, radii, columns, role="centres", survey=survey, usual_weights=usual
    )
    others = in_frame(result, catalogue)
    unit = team.on_root(lambda: unit_of_radii(others.name, catalogue.weight_units, team.log))
    sample.files += catalogue.reading.paths()
    if needs_radii and not others.weighted:
        raise InputError(f"{others.name} has no radii: give them as `radii` (--centre-radii)")
    low, high = others.summary.low, others.summary.high
    room = result.boxsize * (1.5 if result.periodic else 0.6)
    if (np.maximum(high - result.boxcenter, result.boxcenter - low) > room).any():
        raise InputError(
            f"{others.name}: the centres run from {low.round(1)} to {high.round(1)}, far outside the box of "
            f"{result.boxsize} centred on {result.boxcenter}. Give Mpc/h, in the frame of these voids"
        )
    with team.agreed():
        parts = [np.column_stack([p, np.ones(len(p)) if r is None else r]) for p, r in others.read()]
        table = np.concatenate([np.empty((0, 4)), *parts])
        if (table[:, 3] <= 0).any():
            raise InputError(f"{others.name}: the radii must be positive, not {table[:, 3].min():g}")
    table = team.gather(table)
    table = table[np.lexsort(table.T)]  # the order of arrival depends on the ranks
    return table[:, :3], convert(table[:, 3], unit)
