"""Turning the chosen columns of one source into checked chunks in Mpc/h."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...data.sky import SPEED_OF_LIGHT
from ...data.tracers import Chunk
from ...errors import InputError
from ..formats.text import spell
from ..source import UNNAMED, Block, Column, Source, count_rows, vector
from ..treatment.cuts import Cuts, Sieve
from ..units import convert, degrees_in, name_length, read_length
from ..values import nulls_as_nan
from .columns import Selection, find_column
from .stated_units import header_unit, unit_warnings
from .velocities import Scaled, choose_velocity, values_of

LARGEST_REDSHIFT = 20.0

Numbers = range | np.ndarray
"""Of some rows, within their source."""


class Batch(NamedTuple):
    """What the cuts keep of a run of rows."""

    positions: np.ndarray
    weights: np.ndarray | None
    velocity: np.ndarray | None  # in km/s: along the line of sight, or whole as (n, 3)
    rows: int  # before the cuts
    kept: np.ndarray | None  # the indices among them; None without cuts


@dataclass(frozen=True)
class Reader:
    source: Source
    selection: Selection
    length_unit: float | None = None  # the user's, which overrides the file's
    sieve: Sieve | None = None
    first: int = 0  # the number of its first row in the whole catalogue, for the sieve
    velocity: tuple[Scaled, ...] = ()

    @classmethod
    def of(cls, source: Source, selection: Selection, length_unit: float | None) -> "Reader":
        if source.unit_doubt and not (length_unit or source.length_unit):
            raise InputError(source.unit_doubt)
        return cls(source.using(selection.columns), selection, length_unit)

    def choosing(self, **changes: Any) -> "Reader":
        return replace(self, selection=replace(self.selection, **changes))

    def cutting(self, cuts: Cuts, first: int) -> "Reader":
        return self._adding(sieve=Sieve.of(self.source, cuts), first=first)

    def in_redshift_range(self) -> "Reader":
        assert self.sieve is not None
        radial = self.selection.positions[2], SPEED_OF_LIGHT if self.selection.radial == "cz" else 1.0
        return replace(self, sieve=replace(self.sieve, radial=radial))

    def down_to(self, last: tuple[int, int]) -> "Reader":
        assert self.sieve is not None
        return replace(self, sieve=replace(self.sieve, last=last))

    def moving(self, names: list[str], axis: int | None) -> "Reader":
        velocity = choose_velocity(self.source, names, axis, positions=self.selection.positions[0].field)
        return self.accounting_for(names)._adding(velocity=velocity)

    def accounting_for(self, velocities: list[str]) -> "Reader":
        """If these name unnamed columns, the user knows of those after the third, and needs no warning."""
        found = [find_column(self.source, name) for name in velocities]
        are_unnamed = found and all(column and column.field == UNNAMED for column in found)
        return self.choosing(warning=None) if are_unnamed else self

    def _adding(self, **changes: Any) -> "Reader":
        """Some formats check that further columns are as long as the first."""
        reader = replace(self, **changes)
        return replace(reader, source=self.source.using(reader._columns))

    @property
    def _columns(self) -> list[Column]:
        more = [*(self.sieve.columns if self.sieve else []), *(one.column for one in self.velocity)]
        return list(dict.fromkeys([*self.selection.columns, *more]))

    @property
    def _spelled_units(self) -> list[str]:
        return self.selection.spelled_units(self.source)

    @property
    def scales(self) -> list[float]:
        """What takes each position column to Mpc/h or degrees."""
        scales, common = [], self.length_unit or header_unit(self.source, self._spelled_units)
        for spelled in self._spelled_units:
            size, _ = read_length(spelled) or (1.0, True)
            scales.append(common or size)
        if self.selection.radial is None:
            return scales
        angles = [degrees_in(unit) for unit in self._spelled_units[:2]]
        return [*angles, scales[2] if self.selection.radial == "distance" else 1.0]

    @property
    def boxsize(self) -> np.ndarray | None:
        return None if self.source.boxsize is None else convert(self.source.boxsize, self.scales[2])

    @property
    def units(self) -> str:
        """In words."""
        radial = self.selection.radial
        length = name_length(self.scales[2]) + ("" if self.scales[2] == 1 else ", converted to Mpc/h")
        if not (self.length_unit or self.source.length_unit or read_length(self._spelled_units[2])):
            length += " (assumed)"
        if radial is None:
            return length
        angles = "degrees" if self.scales[0] == 1 else f"{self._spelled_units[0]}, converted to degrees"
        return f"{angles}; " + {"redshift": "redshift", "cz": "cz in km/s", "distance": length}[radial]

    @property
    def warnings(self) -> list[str]:
        found = [*self.source.warnings, self.selection.warning, *self.unit_warnings]
        return [warning for warning in found if warning]

    @property
    def unit_warnings(self) -> list[str]:
        return unit_warnings(self.source, self.selection, overridden=bool(self.length_unit))

    def chunks(self, start: int, stop: int) -> Iterator[Chunk]:
        return (Chunk(batch.positions, batch.weights) for batch in self.batches(start, stop))

    def batches(self, start: int, stop: int) -> Iterator[Batch]:
        """Rows that the cuts drop are not checked, so a cut can leave out bad ones."""
        scales, selection = self.scales, self.selection
        for block in self.source.read(self._columns, start, stop):
            rows, kept = count_rows(block), None
            numbers: Numbers = range(start, start + rows)
            if self.sieve:
                kept = self.sieve.kept(block, rows, self.first + start)
                block, numbers = {name: values.take(kept, 0) for name, values in block.items()}, start + kept
            positions = self._positions(block, scales)
            weights, velocity = selection.weigh(block, len(positions)), None
            self._check(positions, weights, numbers)
            if self.velocity:
                velocity = values_of(self.velocity, block)
                for one, component in zip(self.velocity, np.atleast_2d(velocity.T), strict=True):
                    check_finite(self.source, component, numbers, "velocity", str(one.column))
            start += rows
            yield Batch(positions, weights, velocity, rows, kept)

    def keys(self, start: int, stop: int) -> Iterator[np.ndarray]:
        """For ranking: the key and the number of each row that passes the condition."""
        assert self.sieve is not None
        columns = self.sieve.columns or self.selection.positions[:1]
        for block in self.source.read(columns, start, stop):
            rows, first = count_rows(block), self.first + start
            indices = self.sieve.passing(block, rows)
            yield np.column_stack(
                [self.sieve.keys(block, indices, first), (first + indices).astype(np.uint64)]
            )
            start += rows

    def masses(self, start: int, stop: int) -> Iterator[np.ndarray]:
        """The weights, without reading the positions; just one if the header gives one for all."""
        columns = self.selection.operands.values()
        for block in self.source.read(columns, start, stop) if columns else [{}]:
            masses = self.selection.weigh(block, 1)
            assert masses is not None
            check_finite(
                self.source, masses, range(start, start + len(masses)), "weight", "(the particle's mass)"
            )
            start += len(masses)
            yield masses

    def _positions(self, block: Block, scales: list[float]) -> np.ndarray:
        chosen = self.selection.positions
        columns = [column.of(block) for column in chosen]
        single = all(c.dtype.kind == "f" and c.itemsize <= 4 for c in columns) and scales == [1, 1, 1]
        # The digests in saved results are of doubles, where a position can be null.
        single = single and not any(column.field in self.source.nullable for column in chosen)
        dtype = np.float32 if single else np.float64
        whole = block[chosen[0].field]
        if whole.shape[1:] == (3,) and chosen == vector(chosen[0].field):
            whole = nulls_as_nan(whole)
            if scales == [1, 1, 1]:
                return np.require(whole, dtype, ["C", "A"])
            if len(set(scales)) == 1:
                return convert(whole, scales[0])
        positions = np.empty((len(whole), 3), dtype)
        for axis, (column, scale) in enumerate(zip(columns, scales, strict=True)):
            positions[:, axis] = column if scale == 1 else convert(column, scale)
        return positions

    def _check(self, positions: np.ndarray, weights: np.ndarray | None, numbers: Numbers) -> None:
        def refuse(bad: np.ndarray, axis: int, problem: str) -> None:
            if bad.any():
                row = int(bad.argmax())
                number, column = int(numbers[row]), self.selection.positions[axis]
                value = spell(self.source, number, column, positions[row, axis])
                raise InputError(f"{self.source.locate(number)}: column {column} is {value}, {problem}")

        finite = np.isfinite(positions)
        if not finite.all():
            axis = int(finite.argmin()) % 3
            refuse(~finite[:, axis], axis, "but positions must be finite, and none may be missing")
        if self.selection.radial:
            # Single-precision π/2 is a little over 90 degrees.
            outside = np.abs(positions[:, 1]) > 90.00001
            refuse(outside, 1, "but a declination lies within ±90 degrees. Are RA and Dec swapped?")
            refuse(np.abs(positions[:, 0]) > 720, 0, "which is not a right ascension in degrees")
            refuse(positions[:, 2] < 0, 2, f"but a {self.selection.radial} cannot be negative")
        if self.selection.radial == "redshift":
            refuse(
                positions[:, 2] > LARGEST_REDSHIFT,
                2,
                "too large for a redshift. If it is cz in km/s, divide it by 299792.458 or call the "
                "column CZ; if it is a distance in Mpc/h, call it DISTANCE",
            )
        if weights is not None and self.selection.weights:
            check_finite(self.source, weights, numbers, "weight", self.selection.weights.text)


def check_finite(source: Source, values: np.ndarray, numbers: Numbers, noun: str, label: str) -> None:
    finite = np.isfinite(values)
    if not finite.all():
        row = int(finite.argmin())
        number, column = int(numbers[row]), find_column(source, label)
        value = spell(source, number, column, values[row])
        raise InputError(
            f"{source.locate(number)}: the {noun} {label} is {value}, "
            f"but {'weights' if noun == 'weight' else 'velocities'} must be finite, and none may be missing"
        )
