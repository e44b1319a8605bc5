"""One search from the field to the result: the radii in turn, checkpoints, merging and counting."""

import zlib
from contextlib import ExitStack, closing
from dataclasses import asdict
from typing import Any

import numpy as np

from .. import signals
from ..errors import Stopped
from ..io.checkpoint import read_checkpoint, write_checkpoint
from ..io.output import PathLike
from ..mesh.field import Field
from ..progress import Progress
from ..result import Result, Spheres
from .membership import Membership
from .merging import Merger
from .selection import Search
from .settings import Settings
from .size_function import count_voids, size_function
from .spheres import SPHERE, order_of, planes_of


def find_voids(field: Field, settings: Settings, checkpoint: PathLike | None) -> tuple[Result, Membership]:
    """The result, with rows on rank 0 only, and this rank's membership. Collective."""
    team, grid = field.transform.team, field.grid
    own, radii = _search(field, settings, checkpoint)
    with team.meter.phase("merging"):
        merger = Merger(field.transform, own, radii)
        merged = merger.merge(settings.void_merge)
    centres = grid.positions(merged.spheres["cell"])
    input_radii = np.array(settings.radii)
    if settings.config_space_resizing:
        from .resizing import resized_radii

        assert field.data is not None
        with team.meter.phase("resizing"):
            position = centres[merged.id - 1] if team.is_root else None
            resized = resized_radii(
                team,
                grid,
                position,
                input_radii,
                settings.void_delta,
                field.data,
                field.randoms,
                field.volume,
            )
            merged.radius = resized if team.is_root else merged.radius
            merger.drop(merged, merged.radius > 0)
    position = centres[merged.id - 1]
    counts = team.broadcast(count_voids(merged.radius, input_radii))
    recorded = {name: value for name, value in asdict(settings).items() if name != "radii"}
    result = Result(
        grid=grid,
        id=merged.id,
        position=position,
        radius=merged.radius,
        columns=field.columns(position, merged.radius),
        spheres=Spheres(centres, radii[merged.spheres["level"]], merged.sphere_void),
        input_radii=input_radii,
        counts=counts,
        size_function=size_function(counts, input_radii, field.volume),
        volume=field.volume,
        r_sep=field.r_sep,
        distances=field.distances,
        settings={**field.settings, **recorded, "box_like": field.outside is None},
    )
    return result, merged.membership


def _search(field: Field, settings: Settings, path: PathLike | None) -> tuple[np.ndarray, np.ndarray]:
    team, search = field.transform.team, Search(field, settings)
    total = len(search.radii)
    with ExitStack() as stack:
        checkpoint = None if path is None else _Checkpoint(field, settings, path)
        received = stack.enter_context(signals.deferred()) if checkpoint else []
        if checkpoint:
            checkpoint.resume(search)
        progress = stack.enter_context(closing(Progress(team.log, search.level, total)))
        while search.level < total:
            if checkpoint and team.any(received):
                message = (
                    f"stopped by a signal after {search.level} of {total} radii; run again to resume from"
                )
                raise team.together(Stopped(f"{message} {path}"))
            search.next_radius()
            if checkpoint:
                checkpoint.save(search)
            progress.update(search.level, search.radii[search.level - 1], team.sum(len(search.spheres)))
    return search.spheres, search.radii


class _Checkpoint:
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
