"""Keeping computed tracers to be read again, in memory that does not grow with their number."""

import tempfile
import threading
import weakref
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..data.tracers import Chunk, Tracers
from ..errors import InputError
from ..parallel.threads import part_of

IN_MEMORY_BYTES = 16 * 2**20


def spooled(like: Tracers, rounds: Iterable[Sequence[Chunk]]) -> Tracers:
    """Chunks, in rounds as from `Tracers.rounds`, as tracers. Overflow goes to a nameless file in TMPDIR."""
    file, lock = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES), threading.Lock()  # noqa: SIM115 - see below
    by_part: defaultdict[int, list[tuple[int, int, np.dtype]]] = defaultdict(list)

    def read(part: int, parts: int) -> Iterator[Chunk]:
        for index in part_of(range(len(layouts)), part, parts):
            offset, rows, dtype = layouts[index]
            with lock:
                file.seek(offset)
                positions = np.frombuffer(file.read(3 * rows * dtype.itemsize), dtype).reshape(rows, 3)
                weights = np.frombuffer(file.read(8 * rows)) if like.weighted else None
            yield Chunk(positions, weights)

    def write(part: int, chunk: Chunk) -> None:
        by_part[part].append((file.tell(), len(chunk.positions), chunk.positions.dtype))
        file.writelines(array.data for array in chunk if array is not None)
        file.flush()

    weakref.finalize(read, file.close)
    for chunks in rounds:
        with like.team.agreed():
            try:
                for part, chunk in enumerate(chunks):
                    if len(chunk.positions):
                        write(part, chunk)
            except OSError as error:
                raise InputError(
                    f"cannot keep the reconstructed positions in {tempfile.gettempdir()}: {error.strerror}. "
                    "Set TMPDIR to a folder with room for 20 bytes a tracer"
                ) from None
    layouts = [layout for part in sorted(by_part) for layout in by_part[part]]  # in the order of the rows
    return Tracers.in_parts(like.team, read, like.name, like.weighted)
