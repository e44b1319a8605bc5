"""What scripts written for VERSUS expect of a finder (see docs/from-versus.md)."""

import logging
import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..data.shot_noise import spurious_radius
from ..errors import InputError
from ..measure.resizing import resized_in
from ..survey.columns import survey_columns
from ..voids.size_function import count_voids, size_function
from .attributes import Attributes, collective

_ABSENT = "data_tree", "random_tree", "data_weights", "random_weights"


class VersusNames(Attributes):
    @property
    def box_like(self) -> bool:
        """True for a periodic box, and False for a survey."""
        return self._field.outside is None

    @property
    def vf_type(self) -> str | None:
        """What the last search looked for, "void" or "peak"; None before a search."""
        return self._result.vf_type if self._result else None

    def rmin_spurious(self, sign: float | None = None) -> float:
        """The radius in Mpc/h below which shot noise alone passes the last search's threshold.

        `sign` is 1 for voids and −1 for peaks; by default it is that of the search.
        """
        void_delta = self._last_search()[0].settings["void_delta"]
        if self.r_sep is None:
            raise InputError("this mesh does not say how dense its tracers were: give r_sep in mesh_args")
        return spurious_radius(self.r_sep, void_delta, void_delta > 0 if sign is None else sign != 1)

    @collective
    def resize_voids(self, sign: float | None = None) -> None:
        """Give each void the largest input radius within which its tracers pass the threshold. Collective.

        Voids that pass at none are dropped. So is the smallest input radius, which lacks the voids that would
        have grown into it. `sign`, if given, must be that of the search: 1 for voids and −1 for peaks.
        """
        team, field, (result, membership) = self._team, self._field, self._last_search()
        radii, void_delta = result.input_radii[:-1], result.settings["void_delta"]
        team.require_same(sign=sign)
        if sign not in (None, -1 if void_delta > 0 else 1):
            raise InputError(f"sign is {sign!r}, but the last search was for {self.vf_type}s")
        if field.data is None:
            raise InputError("resize_voids counts tracers, so it cannot be used with a ready mesh")
        if not len(radii):
            raise InputError("resize_voids drops the smallest radius, so the search needs at least two")
        radius = resized_in(field, self.position, radii, void_delta)
        ids, position, radius = (values[radius > 0] for values in (result.id, result.position, radius))
        counts, kept, spheres = team.broadcast((count_voids(radius, radii), ids, len(result.spheres.radius)))
        membership.name(np.where(np.isin(membership.void_ids, kept), membership.void_ids, 0), spheres)
        self._made.pop("membership", None)
        self._result = replace(
            result,
            id=ids,
            position=position,
            radius=radius,
            columns=survey_columns(field, position, radius),
            input_radii=radii,
            counts=counts,
            size_function=size_function(counts, radii, field.volume),
            settings={**result.settings, "config_space_resizing": True},
        )

    if not TYPE_CHECKING:  # a type checker would take any name for an attribute

        def __getattr__(self, name: str) -> Any:
            if name in _ABSENT:
                raise AttributeError(
                    f"pversus has no {name}, unlike VERSUS, since no rank holds all the tracers. Keep your "
                    "own array, or count round the voids with profiles, properties or resize_voids"
                )
            return object.__getattribute__(self, name)


def saved_mesh(path: str, log: logging.Logger | None = None) -> str:
    """VERSUS adds .fits to the name in `save_mesh`, so its scripts load "m.fits" where we wrote "m"."""
    ours = path.removesuffix(".fits")
    if not os.path.isfile(ours):
        return path
    if not os.path.exists(path):
        return ours
    if log and os.path.getmtime(ours) > os.path.getmtime(path):
        log.warning(
            "reading %s, although save_mesh=%r would have written the newer file %s", path, ours, ours
        )
    return path
