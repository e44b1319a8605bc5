"""Which rows of a catalogue are kept. A row's fate depends only on its values and its number."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ... import checked
from ...errors import InputError
from ...settings import Settings, setting
from ..catalogues.columns import find_column, find_strings, list_columns
from ..source import Block, Column, Source
from .arithmetic import apply
from .expression import Expression

_SUBSAMPLE, _RANKING = 1, 2  # independent streams of one seed


def _text(name: str, text: Any) -> str:
    if not isinstance(text, str):
        raise InputError(f"{name} must be a string, not {text!r}")
    return text


def _condition(name: str, text: Any) -> str:
    Expression.condition(_text(name, text), name)
    return str(text)


def _ends(name: str, ends: Any) -> tuple[float, ...]:
    if len(ends := checked.rising(name, ends)) != 2:
        raise InputError(f"{name} must be two redshifts, not {len(ends)}")
    return tuple(ends.tolist())


@dataclass(frozen=True)
class Cuts(Settings):
    """Applied in this order."""

    select: Any = setting(
        None, "keep the data that meet a condition, such as 'Mvir > 1e12 and PID == -1'", _condition
    )
    random_select: Any = setting(None, "the same for the randoms", _condition)
    redshift_range: Any = setting(
        None, "keep the data and the randoms between these redshifts", _ends, nargs=2, type=float
    )
    number_density: Any = setting(
        None, "cut a box's tracers down to this density, in (h/Mpc)^3", checked.positive, type=float
    )
    rank_by: Any = setting(
        None,
        "for that density, keep the rows that are highest in this; by default random rows",
        _text,
        metavar="COLUMN",
    )
    subsample: Any = setting(None, "keep each row with this probability", checked.positive, type=float)
    seed: int = setting(
        0, "the seed for choosing random rows", partial(checked.whole, least=0), needs="a random cut"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rank_by is not None and self.number_density is None:
            raise InputError("rank_by (--rank-by) needs the number_density (--number-density) to keep")
        if (self.subsample or 0) > 1:
            raise InputError(f"subsample is the share to keep, at most 1, not {self.subsample:g}")
        if self.seed >= 2**63:
            raise InputError(f"seed must be below 2**63, not {self.seed}")

    def for_role(self, role: str) -> "Cuts":
        """With `select` as the condition of that catalogue."""
        if role == "randoms":
            return Cuts(self.random_select, redshift_range=self.redshift_range)
        return replace(self, random_select=None)

    def recorded(self) -> dict[str, Any]:
        """Those that are used."""
        used = {name: value for name, value in vars(self).items() if value is not None}
        if not (self.subsample or (self.number_density and self.rank_by is None)):
            del used["seed"]
        return used

    def __bool__(self) -> bool:
        return bool(self.recorded())

    def __str__(self) -> str:
        return ", ".join(f"{name} = {value!r}" for name, value in self.recorded().items())


@dataclass(frozen=True)
class Sieve:
    """The cuts, for the columns of one source."""

    cuts: Cuts
    condition: Expression | None
    ranking: Expression | None
    operands: dict[str, Column] = field(default_factory=dict)
    radial: tuple[Column, float] | None = None  # and its values for a redshift of 1
    last: tuple[int, int] | None = None  # the key and the number of the lowest ranking row that is kept

    @classmethod
    def of(cls, source: Source, cuts: Cuts) -> "Sieve":
        condition = ranking = None
        if cuts.select is not None:
            condition = Expression.condition(cuts.select, "select")
        if (text := cuts.rank_by) is not None:
            plain = find_column(source, text)
            ranking = (
                Expression(text, text) if plain else Expression.parse(text, "rank_by {!r} is not a column or")
            )
        operands: dict[str, Column] = {}
        for expression in filter(None, (condition, ranking)):
            if not expression.names:
                raise InputError(f"the cut {expression.text!r} names no column")
            operands |= {name: _operand(source, name, expression) for name in expression.names}
        return cls(cuts, condition, ranking, operands)

    @property
    def columns(self) -> list[Column]:
        return [*self.operands.values(), *([self.radial[0]] if self.radial else [])]

    def passing(self, block: Block, rows: int) -> np.ndarray:
        """The indices of the rows that meet the condition and lie in the range of redshifts."""
        keep = (
            self.condition.evaluate(self._operands(block), rows, bool)
            if self.condition
            else np.ones(rows, bool)
        )
        if self.radial:
            column, scale = self.radial
            low, high = (np.array(end * scale) for end in self.cuts.redshift_range)
            with np.errstate(over="ignore"):
                keep = keep & apply(np.greater_equal, column.of(block), low)
                keep &= apply(np.less, column.of(block), high)
        return np.flatnonzero(keep)

    def keys(self, block: Block, indices: np.ndarray, first: int) -> np.ndarray:
        """Unsigned integers that rise as the rank of these rows falls. `first` numbers the block's first."""
        if self.ranking is None:
            return _random_bits(first + indices, self.cuts.seed, _RANKING)
        operands = {name: values[indices] for name, values in self._operands(block).items()}
        values = self.ranking.evaluate(operands, len(indices))
        for row in first + indices[np.isnan(values)][:1]:
            raise InputError(
                f"rank_by {self.ranking.text!r} is not a number in row {row} (counting from 0): "
                f"leave such rows out with `select` 'isfinite({self.ranking.text})'"
            )
        bits = (values + 0.0).view(np.uint64)  # the sum makes -0 into 0
        return np.where(values < 0, bits, ~bits & np.uint64(2**63 - 1))

    def kept(self, block: Block, rows: int, first: int) -> np.ndarray:
        """The indices of the rows that survive every cut."""
        indices = self.passing(block, rows)
        if self.last:
            keys, last_key = self.keys(block, indices, first), np.uint64(self.last[0])
            indices = indices[(keys < last_key) | ((keys == last_key) & (first + indices <= self.last[1]))]
        if self.cuts.subsample:
            draws = _random_bits(first + indices, self.cuts.seed, _SUBSAMPLE) >> np.uint64(11)
            indices = indices[draws < self.cuts.subsample * 2**53]
        return indices

    def _operands(self, block: Block) -> dict[str, np.ndarray]:
        return {name: column.exactly(block) for name, column in self.operands.items()}


def _operand(source: Source, name: str, cut: Expression) -> Column:
    as_string = name in cut.string_names
    if column := find_strings(source, name) if as_string else find_column(source, name):
        return column
    kind = f"column of strings {name!r}" if as_string else f"numeric column {name!r}"
    # A shell may have taken the quotes away.
    unquoted = not as_string and (find_strings(source, name) or (source.numbered and "=" in cut.text))
    advice = """ A string needs quotes, as in 'TYPE == "LRG"'.""" if unquoted else ""
    raise InputError(
        f"{source.name} has no {kind}, which the cut {cut.text!r} needs.{advice} "
        f"Its columns are: {list_columns(source)}"
    )


def _random_bits(numbers: np.ndarray, seed: int, stream: int) -> np.ndarray:
    """SplitMix64 (Steele, Lea & Flood 2014) at these places. numpy's generators cannot skip rows cheaply."""
    start = np.random.SeedSequence([seed, stream]).generate_state(1, np.uint64)
    bits = start + numbers.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits ^ (bits >> np.uint64(31))
