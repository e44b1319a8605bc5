"""The profiles of matter and of the velocity dispersion round a box's voids, each averaged over its files."""

import json
from collections.abc import Sequence
from itertools import count, takewhile
from typing import Any

import numpy as np

from ..errors import InputError
from ..inputs.record import TracerRecord
from ..measure.correlation_settings import CorrelationSettings
from ..output import correlation, velocities
from ..output.record import COUNTED_RECORD, RECORD, SEARCH, of_region, read_record
from ..output.reopening import open_own
from .batches import Batch
from .traits import OF_THE_VOIDS, TEMPLATE, Agreement, is_survey

LEAST_POINTS = 4
"""victor's splines are cubic."""


class Template:
    """One file of `pversus correlate` or `pversus velocities`, which may be of several boxes."""

    def __init__(self, path: str, is_matter: bool) -> None:
        self.path = path
        kind, marker, version = (
            ("correlation function", "xi", correlation.FORMAT_VERSION)
            if is_matter
            else ("file of velocity profiles", velocities.MARKER, velocities.FORMAT_VERSION)
        )
        names = ("s_edges", "xi") if is_matter else ("r_edges", "radial", "dispersion", "pairs")
        with open_own(path, kind, marker, version) as file:
            self.known: dict[str, Any] = dict(file.attrs)
            self.datasets = {name: file[name][()] for name in names}
        self.edges = self.datasets[names[0]]
        if SEARCH not in self.known or RECORD not in self.known:
            raise InputError(f"{path} does not record how its voids were found: search and measure again")
        numbers = takewhile(lambda number: of_region(RECORD, number) in self.known, count(1))
        self.boxes = [(self._record(RECORD, n), self._record(COUNTED_RECORD, n)) for n in numbers]
        self._require_real_space()

    def _record(self, attribute: str, number: int) -> Any:
        text = self.known.get(of_region(attribute, number))
        return text and read_record(text, self.path)

    def _require_real_space(self) -> None:
        for name, what in ("auto", "pairs voids with voids"), ("scaled", "has bins in units of void radii"):
            if self.known.get(name):
                raise InputError(f"{self.path} {what}, so it is no template: measure it without --{name}")
        for searched, counted in self.boxes:
            if is_survey(searched):
                raise InputError(f"{self.path} is of a survey, but a template comes from a simulation's box")
            removed = searched.reconstruction and searched.reconstruction.settings.field
            if removed not in (None, "rsd") or (searched.treatment.distortions.rsd and not removed):
                raise InputError(
                    f"{self.path} has voids that were not found in real space, as a template's must be: "
                    "search its box without --rsd and --reconstruct"
                )
            is_moved = (counted or searched).treatment.distortions.rsd if counted or not removed else True
            if is_moved and self.known.get("pair_with") != "reconstructed":
                raise InputError(
                    f"{self.path} has its tracers in redshift space, but a template is in real space: "
                    "measure it without --rsd, or with --as-given if the search had --rsd"
                )

    def files(self) -> list[str]:
        return [self.path, *(path for box in self.boxes for one in box if one for path in one.paths())]

    def compare(self, mocks: Batch, agreement: Agreement) -> None:
        limits = CorrelationSettings(radius_range=self.known.get("radius_range")).radius_range
        found = json.loads(self.known[SEARCH]) | {"radius_range": limits}
        mine = {name: found.get(name) for name in OF_THE_VOIDS}
        for _, source, traits in mocks.traits:
            agreement.compare((self.path, mine), (source, traits), TEMPLATE)
        for searched, counted in self.boxes:
            moved = searched.treatment.distortions
            if moved.q_par != moved.q_perp:
                agreement.note(TEMPLATE + "stretch", f"{self.path} is of a box that was stretched unevenly")
            if "xi" in self.datasets and not _are_others(searched, counted):
                agreement.note(
                    TEMPLATE + "tracers",
                    f"{self.path} counts the tracers that its voids were found in, not the matter, which "
                    "correlate takes as its own --data",
                )


def _are_others(searched: TracerRecord, counted: TracerRecord | None) -> bool:
    return counted is not None and counted.contents["data"].positions != searched.contents["data"].positions


def matter_profile(templates: Sequence[Template], reach: float) -> tuple[np.ndarray, np.ndarray]:
    """r and δ. Every void counts alike, however many particles sample its box."""
    edges = _common_edges(templates, "xi", reach)
    for template in templates:
        if not np.isfinite(template.datasets["xi"]).all():
            raise InputError(f"{template.path} has NaN, as it does when no void is paired: measure it again")
    smallest = min(json.loads(templates[0].known[SEARCH])["radii"])
    if edges[0] > smallest / 2:
        raise InputError(
            f"{templates[0].path} starts at {edges[0]:g} Mpc/h, but victor integrates the matter from a "
            "void's centre: measure it with --s-edges from 0"
        )
    monopoles = [template.datasets["xi"].mean(axis=1) for template in templates]
    voids = [template.known["voids"] for template in templates]
    return (edges[:-1] + edges[1:]) / 2, np.average(monopoles, axis=0, weights=voids)


def dispersion_profile(
    templates: Sequence[Template], start: float, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """r and σ_v, as if all the files' pairs were in one box. A shell without a dispersion is left out."""
    edges = _common_edges(templates, "dispersion", reach)
    if edges[0] > start:
        raise InputError(
            f"{templates[0].path} starts at {edges[0]:g} Mpc/h, but the fit at {start:g}: measure it with "
            "--r-edges from 0"
        )
    pairs, radial, dispersion = (
        np.nan_to_num([template.datasets[name] for template in templates])
        for name in ("pairs", "radial", "dispersion")
    )
    shares = pairs / np.where(pairs.any(axis=0), pairs.sum(axis=0), 1)
    # A box's own outflow differs from the mean one, and the mean of μ² is 1/3.
    variance = dispersion**2 + (radial - (shares * radial).sum(axis=0)) ** 2 / 3
    sigma = np.sqrt((shares * variance).sum(axis=0))
    kept = sigma > 0
    if kept.sum() < LEAST_POINTS or not kept[-1]:
        raise InputError(
            f"{templates[0].path} has too few shells with a dispersion: does its box have voids in the "
            "range of radii, and tracers that move?"
        )
    return ((edges[:-1] + edges[1:]) / 2)[kept], sigma[kept]


def _common_edges(templates: Sequence[Template], dataset: str, reach: float) -> np.ndarray:
    first, flag = templates[0], "--s-edges" if dataset == "xi" else "--r-edges"
    for number, template in enumerate(templates):
        if not np.array_equal(template.edges, first.edges):
            raise InputError(f"{first.path} and {template.path} differ in their bins: give both one {flag}")
        for other in templates[:number]:
            if np.array_equal(other.datasets[dataset], template.datasets[dataset], equal_nan=True):
                raise InputError(f"{other.path} and {template.path} are the same measurement: give it once")
    if len(first.edges) <= LEAST_POINTS:
        raise InputError(
            f"{first.path} has too few bins for victor's splines: measure {LEAST_POINTS} or more"
        )
    if first.edges[-1] < reach:
        raise InputError(
            f"{first.path} ends at {first.edges[-1]:g} Mpc/h, but the fit reaches {reach:g}. Measure it with "
            f"{flag} that go further, or lower --s-range"
        )
    return first.edges
