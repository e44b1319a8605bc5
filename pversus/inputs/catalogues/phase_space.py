"""A catalogue that has been opened, read again with all three components of its velocities."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._ext import digest
from ...data.sky import SPEED_OF_LIGHT
from ...data.tracers import Chunk, Tracers
from ...errors import InputError
from ..treatment.steps import Treatment
from .content import Content
from .stream import StreamedTracers


class PhaseSpace:
    """The rows of `opened`, stretched by `treatment` but never moved to redshift space. Collective.

    The "positions" of `tracers` have six columns, of which the last three are the velocity in km/s. They are
    for one pass, after which `content` is known. `velocities` are as `Stream.with_velocities` takes them.
    """

    def __init__(self, opened: StreamedTracers, velocities: Any, treatment: Treatment) -> None:
        self._opened, self._treatment = opened, treatment
        self._digests: list[np.ndarray] = []  # of each part of the pass
        self.stream = opened.stream.without_velocities().with_velocities(velocities, None)
        opened.team.log.info("  velocities: %s", self.stream.velocity_in_words())
        if not opened.stream.velocity_in_words():  # or they have been checked
            self.stream.check_speeds()
        self.tracers = Tracers.in_parts(opened.team, self._chunks, opened.name, opened.weighted)

    def content(self) -> Content:
        """It refuses a catalogue that is not what an earlier pass read."""
        team, check = self._opened.team, self._opened.check
        now = Content(*team.sum(sum(self._digests, np.zeros(4, np.uint64))).tolist())
        if check and not team.any(check.first is None):
            before = Content(*team.sum(check.first).tolist())
            if before._replace(velocities=now.velocities) != now:
                raise InputError(f"{self.stream.name} has changed since it was first read: search it again")
        return now

    def _chunks(self, part: int, parts: int) -> Iterator[Chunk]:
        sums = np.zeros(4, np.uint64)
        for positions, weights, velocity, *_ in self.stream.batches(part, parts):
            if not len(positions):
                continue
            assert velocity is not None
            self._refuse_fill_values(velocity)
            of_weights = 0 if weights is None else digest.of_tracers(positions, weights)
            of_velocities = _digest(positions, velocity)
            sums += np.array(
                [len(positions), digest.of_tracers(positions, None), of_weights, of_velocities], np.uint64
            )
            yield Chunk(np.hstack([self._treatment.move(positions, None), velocity]), weights)
        self._digests.append(sums)

    def _refuse_fill_values(self, velocity: np.ndarray) -> None:
        with np.errstate(over="ignore"):
            too_fast = np.einsum("ij,ij->i", velocity, velocity) > SPEED_OF_LIGHT**2
        if too_fast.any():
            row = ", ".join(f"{value:g}" for value in velocity[too_fast.argmax()])
            raise InputError(
                f"{self.stream.name} has a velocity of ({row}) km/s, which is faster than light. Is it a "
                "fill value, or in another unit?"
            )


def _digest(positions: np.ndarray, velocity: np.ndarray) -> int:
    """Each axis has a factor of its own, so that swapping two of them shows."""
    components = (np.ascontiguousarray(component) for component in velocity.T)
    digests = (digest.of_tracers(positions, component) for component in components)
    return sum(factor * one for factor, one in zip((1, 3, 5), digests, strict=True)) % 2**64
