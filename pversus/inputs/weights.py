"""Weights that come apart from the positions, in an array or in files of their own."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..data.tracers import Chunk
from ..errors import InputError
from .columns import find_column, list_columns
from .reader import check_weights
from .shares import overlaps
from .source import Column, Source


@dataclass(frozen=True)
class SeparateWeights:
    sources: list[Source]
    share: range  # of the sources' rows, laid end to end

    def attach(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """Chunks are cut where the weights' blocks end, so that nothing is copied."""
        blocks, left = self._blocks(), np.empty(0)
        for positions, _ in chunks:
            while len(positions):
                left = left if len(left) else next(blocks)
                rows = min(len(positions), len(left))
                yield Chunk(positions[:rows], left[:rows])
                positions, left = positions[rows:], left[rows:]

    def _blocks(self) -> Iterator[np.ndarray]:
        for index, start, stop in overlaps([source.rows for source in self.sources], self.share):
            source = self.sources[index]
            column = weight_column(source)
            for block in source.blocks([column], start, stop):
                weights = np.require(column.of(block), np.float64, ["C", "A"])
                check_weights(source, weights, start, f"in {column}")
                start += len(weights)
                yield weights


def weight_column(source: Source) -> Column:
    """The only column, or the one called weight."""
    only = [name or "col1" for name, width in source.fields.items() if width < 2 and len(source.fields) == 1]
    for name in (*only, "weight", "weights", "w"):
        if column := find_column(source, name):
            return column
    raise InputError(
        f"{source.name}: weights must be a single column, or one called WEIGHT. "
        f"Its columns are: {list_columns(source)}"
    )
