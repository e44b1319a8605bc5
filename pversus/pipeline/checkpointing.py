"""Saving a search after each radius, and resuming it."""

import zlib
from dataclasses import asdict
from typing import Any

import numpy as np

from ..data.spheres import SPHERE, order_of, planes_of
from ..mesh.field import Field
from ..output.checkpoint import read_checkpoint, write_checkpoint
from ..output.writing import PathLike
from ..voids.selection import Search
from ..voids.settings import Settings


class Checkpoint:
    def __init__(self, field: Field, settings: Settings, path: PathLike) -> None:
        self._transform, self._team, self._path = field.transform, field.transform.team, path
        mask = 0
        if field.outside is not None:
            planes = enumerate(field.outside.words, field.transform.slab.start)
            mask = self._team.sum(sum(zlib.crc32(words.data, x) for x, words in planes))
        self._identity: dict[str, Any] = {
            **asdict(settings),
            **{name: getattr(field.grid, name).tolist() for name in ("nmesh", "boxsize", "boxcenter")},
            "dtype": field.transform.dtype.name,
            "input": [field.transform.checksum(field.spectrum), mask],
        }

    def resume(self, search: Search) -> None:
        team, spheres, done = self._team, np.empty(0, SPHERE), 0
        with team.meter.phase("checkpoint"):
            with team.agreed():
                if team.is_root:
                    spheres, done = read_checkpoint(self._path, self._identity)
            if done := team.broadcast(done):
                team.log.info("Resuming from %s after %d of %d radii", self._path, done, len(search.radii))
                owners = self._transform.slabs.owner(planes_of(self._transform.grid, spheres))
                search.resume(team.scatter(spheres, owners), done)

    def save(self, search: Search) -> None:
        with self._team.meter.phase("checkpoint"):
            spheres = self._team.gather(search.spheres)
            spheres = spheres[order_of(spheres)]
            self._team.on_root(lambda: write_checkpoint(self._path, self._identity, spheres, search.level))
