"""Keeping computed tracers to be read again, in memory that does not grow with their number."""

import tempfile
import weakref
from collections.abc import Iterable, Iterator

import numpy as np

from ..data.tracers import Chunk, Tracers
from ..errors import InputError

IN_MEMORY_BYTES = 16 * 2**20


def spooled(like: Tracers, chunks: Iterable[Chunk]) -> Tracers:
    """`chunks`, as many on every rank, as tracers. Each rank's overflow goes to a nameless file in TMPDIR."""
    file = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115 - it lives as long as `read`
    layouts: list[tuple[int, int, np.dtype]] = []

    def read() -> Iterator[Chunk]:
        for offset, rows, dtype in layouts:
            file.seek(offset)
            positions = np.frombuffer(file.read(3 * rows * dtype.itemsize), dtype).reshape(rows, 3)
            yield Chunk(positions, np.frombuffer(file.read(8 * rows)) if like.weighted else None)

    weakref.finalize(read, file.close)
    for chunk in chunks:
        with like.team.agreed():
            layouts.append((file.tell(), len(chunk.positions), chunk.positions.dtype))
            try:
                file.writelines(array.tobytes() for array in chunk if array is not None)
                file.flush()
            except OSError as error:
                raise InputError(
                    f"cannot keep the reconstructed positions in {tempfile.gettempdir()}: {error.strerror}. "
                    "Set TMPDIR to a folder with room for 20 bytes a tracer"
                ) from None
    return Tracers(like.team, read, like.name, like.weighted)
