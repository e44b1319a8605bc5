"""Which columns are a catalogue's velocities, and their unit."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..source import UNNAMED, Block, Column, Source, vector
from ..units import convert, is_km_per_s, is_no_unit
from .columns import find_column, find_field, list_columns

_FORMS = "v{}", "v_{}", "vel_{}", "vel{}", "{}_vel", "{}vel", "velocity_{}", "halo_v{}"
_VECTORS = "Velocities", "Velocity", "vel", "v"
_KM_PER_S = {"": 1.0, "km/s": 1.0, "kms-1": 1.0, "m/s": 1e-3, "ms-1": 1e-3, "cm/s": 1e-5, "cms-1": 1e-5}
_HOW = "--data-velocities (data_velocities)"


class Scaled(NamedTuple):
    """A column, and what it is multiplied by."""

    column: Column
    unit: float = 1.0

    def of(self, block: Block) -> np.ndarray:
        values = self.column.of(block)
        return np.require(values, np.float64, ["C", "A"]) if self.unit == 1 else convert(values, self.unit)


def values_of(chosen: Sequence[Scaled], block: Block) -> np.ndarray:
    """(N,) for one column, and (N, 3) for three."""
    return chosen[0].of(block) if len(chosen) == 1 else np.column_stack([one.of(block) for one in chosen])


def choose_velocity(
    source: Source, names: list[str], axis: int | None, alone: bool = False, positions: str = ""
) -> tuple[Scaled, ...]:
    """The component along `axis`, or all three for None, in km/s.

    They are `names`, or the format's, or have the usual names, or are all that a file holds `alone`.
    """
    if not names and positions in source.companions:
        names = [source.companions[positions]]
    columns = _named(source, names) if names else source.velocities or _by_usual_names(source)
    if not columns and alone and list(source.fields.values()) == [3]:
        columns = vector(*source.fields)
    if not columns:
        wanted = (
            f"velocities {' '.join(names)}" if names else "velocities under any usual name, such as VX VY VZ"
        )
        purpose = "" if axis is None else ", and it is to be moved to redshift space"
        raise InputError(
            f"{source.name} has no {wanted}{purpose}. {_HOW} takes three columns, one (N, 3) column, or an "
            f"(N, 3) array or file. Its columns are: {list_columns(source)}"
        )
    return tuple(_in_km_per_s(source, column) for column in (columns if axis is None else [columns[axis]]))


def _in_km_per_s(source: Source, column: Column) -> Scaled:
    spelled = source.unit_of(column)
    plain = "".join(letter for letter in spelled.lower() if letter not in " ^*.(){}")
    unit = source.velocity_units.get(column.field) or source.velocity_unit or _KM_PER_S.get(plain)
    bare = re.sub("peculiar|physical", "", spelled.lower())
    if unit is None and (is_no_unit(spelled) or is_km_per_s(bare)):
        unit = 1.0
    if unit is None:
        raise InputError(f"{source.name}: the velocity {column} is in {spelled}, but must be in km/s")
    return Scaled(column, unit)


def _named(source: Source, names: list[str]) -> tuple[Column, ...]:
    if len(names) == 1 and UNNAMED not in source.fields:
        key = find_field(source, names[0])
        return vector(key) if key and source.fields[key] == 3 else ()
    columns = tuple(column for name in names if (column := find_column(source, name)))
    return columns if len(set(columns)) == len(names) == 3 else ()


def _by_usual_names(source: Source) -> tuple[Column, ...]:
    choices = [[form.format(axis) for axis in "xyz"] for form in _FORMS] + [[name] for name in _VECTORS]
    return next((columns for names in choices if (columns := _named(source, names))), ())
