"""Reading each byte of a mesh file once, also if its x-planes are spread over it.

That is so in Fortran order and in HDF5's chunks, and a gzip stream can only be read from its start. The ranks
then read the file in the pieces that it has, and send each other the parts.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice, pairwise, product
from typing import TYPE_CHECKING

import numpy as np

from ...parallel.slabs import Slabs
from ..files import is_gzip, open_bytes, read_array
from ..formats.hdf5 import Hdf5Array, check_readable, open_hdf5
from ..shares import overlaps
from .headers import Stored

if TYPE_CHECKING:
    from ...parallel.team import Team

PIECE_BYTES = 8 * 2**20
ALWAYS_SPARE_BYTES = 32 * 2**20

_Box = tuple[slice, ...]


@dataclass(frozen=True)
class _Layout:
    """How a file holds the mesh."""

    shape: tuple[int, ...]
    dtype: np.dtype
    grain: tuple[int, ...]  # the smallest box that is read without waste
    swapped: bool = False  # z comes before y in `shape` and in boxes, as Fortran order is then copied faster
    one_reader: bool = False


def read_planes(
    team: "Team", array: Stored, slabs: Slabs, spare: float, dtype: np.dtype | None = None
) -> Iterator[np.ndarray]:
    """This rank's x-planes, perhaps narrowed to `dtype`. All ranks must iterate to the end, in `agreed`.

    At most `spare` bytes are held for each cell. If the mesh takes more it is read in sections along x, and
    the pieces of the file that span several sections are read for each.
    """
    layout, mine = team.on_root(lambda: _layout_of(array)), slabs.of(team.rank)
    if layout.grain[0] == 1 and not (layout.one_reader and team.size > 1):
        yield from chain.from_iterable(array.blocks(mine.start, mine.stop))
        return
    dtype = layout.dtype if dtype is None or layout.dtype.itemsize <= dtype.itemsize else dtype
    for section in _sections(layout, team.size, spare, dtype):
        keepers = Slabs(len(section), team.size)
        kept = _collect(team, array, layout, section, keepers, dtype)
        planes = kept if len(section) == slabs.planes else _handed_over(team, kept, section, keepers, slabs)
        yield from map(np.transpose, planes) if layout.swapped else planes
        del kept, planes  # before the next are allocated


def _layout_of(array: Stored) -> _Layout:
    nx, ny, nz = array.shape
    if isinstance(array, Hdf5Array):
        with open_hdf5(array.path) as file:
            dataset = file[array.dataset]
            return _Layout(array.shape, dataset.dtype.newbyteorder("="), dataset.chunks or (1, ny, nz))
    dtype, gzipped = array.dtype.newbyteorder("="), is_gzip(array.path)
    if array.fortran_order:
        return _Layout((nx, nz, ny), dtype, (nx, 1, 1), swapped=True, one_reader=gzipped)
    return _Layout(array.shape, dtype, (1, ny, nz), one_reader=gzipped)


def _sections(layout: _Layout, ranks: int, spare: float, dtype: np.dtype) -> list[range]:
    nx, depth = layout.shape[0], layout.grain[0]
    small = math.prod(layout.shape) * dtype.itemsize <= ranks * ALWAYS_SPARE_BYTES
    step = nx if small else math.ceil(nx * spare / dtype.itemsize)
    if depth <= step < nx:
        step -= step % depth
    return [range(first, min(first + step, nx)) for first in range(0, nx, step)]


def _pieces(layout: _Layout, section: range, readers: int) -> Iterator[_Box]:
    """Boxes of whole grains. x varies fastest, so that those read at once go to different ranks."""
    spans, sides = [section, *map(range, layout.shape[1:])], list(layout.grain)
    cells = min(PIECE_BYTES // layout.dtype.itemsize, math.prod(map(len, spans)) // readers)
    for axis in (2, 1, 0):
        sides[axis] *= max(1, min(math.ceil(len(spans[axis]) / sides[axis]), cells // math.prod(sides)))
    along_x, along_y, along_z = (
        [slice(first, min(first + side, span.stop)) for first in span[::side]]
        for span, side in zip(spans, sides, strict=True)
    )
    return ((x, y, z) for y, z, x in product(along_y, along_z, along_x))


def _read(array: Stored, layout: _Layout, boxes: Iterable[_Box]) -> Iterator[np.ndarray]:
    if isinstance(array, Hdf5Array):
        with open_hdf5(array.path) as file:
            dataset = file[array.dataset]
            check_readable(array.path, dataset)
            yield from (dataset[box] for box in boxes)
        return
    nx, rows, columns = layout.shape
    with open_bytes(array.path) as stream:
        for x, y, z in boxes:
            if layout.swapped:
                first, shape = (y.start * columns + z.start) * nx, (y.stop - y.start, z.stop - z.start, nx)
            else:
                first, shape = x.start * rows * columns, (x.stop - x.start, rows, columns)
            values = read_array(stream, array.offset + first * array.dtype.itemsize, shape, array.dtype)
            yield values[..., x].transpose(2, 0, 1) if layout.swapped else values


def _collect(
    team: "Team", array: Stored, layout: _Layout, section: range, keepers: Slabs, dtype: np.dtype
) -> np.ndarray:
    """The section's planes that this rank is the keeper of. Collective."""
    readers, sizes = 1 if layout.one_reader else team.size, keepers.sizes.tolist()
    mine, pieces = section[keepers.of(team.rank)], _pieces(layout, section, readers)
    own_pieces = _read(array, layout, islice(_pieces(layout, section, readers), team.rank, None, readers))
    with team.agreed():
        kept = np.empty((len(mine), *layout.shape[1:]), dtype)
    while boxes := list(islice(pieces, readers)):
        outgoing = {}
        with team.agreed(), np.errstate(over="ignore"):  # values that are too large are reported later
            if team.rank < len(boxes):
                values, x = next(own_pieces), boxes[team.rank][0]
                for to, start, stop in overlaps(
                    sizes, range(x.start - section.start, x.stop - section.start)
                ):
                    outgoing[to] = np.ascontiguousarray(values[: stop - start], dtype).reshape(-1)
                    values = values[stop - start :]
        places = {
            reader: kept[max(x.start - mine.start, 0) : x.stop - mine.start, y, z]
            for reader, (x, y, z) in enumerate(boxes)
            if max(x.start, mine.start) < min(x.stop, mine.stop)
        }
        for place, part in zip(places.values(), team.exchange(outgoing, list(places), dtype), strict=True):
            place[...] = part.reshape(place.shape)
    return kept


def _handed_over(
    team: "Team", kept: np.ndarray, section: range, keepers: Slabs, slabs: Slabs
) -> Iterator[np.ndarray]:
    """From the keepers of a section's planes to their owners, a few at a time. Collective."""
    sizes, first_kept = keepers.sizes.tolist(), keepers.of(team.rank).start
    step = max(1, PIECE_BYTES // (math.prod(kept.shape[1:]) * kept.itemsize))
    edges = np.clip(slabs.edges - section.start, 0, len(section)).tolist()
    owned = [range(first, end) for first, end in pairwise(edges)]
    for done in range(0, max(map(len, owned)), step):
        with team.agreed():
            due = [planes[done : done + step] for planes in owned]
            parts = (kept[max(d.start - first_kept, 0) : max(d.stop - first_kept, 0)] for d in due)
            outgoing = {owner: part for owner, part in enumerate(parts) if len(part)}
            sources = [keeper for keeper, _, _ in overlaps(sizes, due[team.rank])]
        yield from chain.from_iterable(team.exchange(outgoing, sources, kept.dtype, kept.shape[1:]))
