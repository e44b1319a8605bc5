"""`combine`, and what it returns. Importing this starts no MPI."""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .data.findings import Findings
from .data.survey_sizes import SurveySizeFunction
from .errors import InputError
from .inputs.files import existing
from .measure.correlation_function import Correlation
from .measure.definition import names_barycentres, require_one_sample
from .measurements import Measurements, correlate
from .output.writing import PathLike
from .result import load
from .voids.size_function import size_function

_CATALOGUES = "tracers", "randoms", "centres"
_VALUES = "weights", "random_weights", "pair_weights", "random_pair_weights", "radii", "data_velocities"


def combine(regions: Iterable[Measurements | PathLike]) -> "Regions":
    """Make one sample of voids that were searched apart, such as those of a survey's two caps.

    Args:
        regions: Finders that have searched, loaded results, or the paths of result files. They must have
            been searched with the same settings, and must not overlap. Several boxes can be combined too.
    """
    if isinstance(regions, str | os.PathLike) or not isinstance(regions, Iterable):
        raise InputError("combine takes a list of finders, results or result files")
    return Regions([load(one) if isinstance(one, str | os.PathLike) else one for one in regions])


class Regions:
    """Regions that are measured as one sample. Their counts of voids and their volumes add.

    The methods take the arguments of a finder's. An argument that belongs to one catalogue, such as `tracers`
    or an array of weights, is a list with an entry for each region. A column's name serves for all.

    Args:
        regions: Finders or loaded results. `combine` also takes files.
    """

    def __init__(self, regions: Sequence[Measurements]) -> None:
        if not regions or not all(isinstance(region, Measurements) for region in regions):
            raise InputError("combine takes a list of one or more finders, results or result files")
        self._regions = list(regions)
        self._results()

    def __repr__(self) -> str:
        return f"<pversus regions: {self.counts.sum():,} voids in {len(self._regions)}>"

    @property
    def input_radii(self) -> np.ndarray:
        """The radii searched, descending."""
        return self._results()[0].input_radii

    @property
    def counts(self) -> np.ndarray:
        """The voids of all regions from each input radius up to the next larger."""
        return np.sum([result.counts for result in self._results()], axis=0)

    @property
    def volume(self) -> float:
        """Of all regions, in (Mpc/h)³."""
        return sum(result.volume for result in self._results())

    @property
    def size_function(self) -> np.ndarray:
        """Three rows: radius, dn/dlnR and its Poisson error."""
        return size_function(self.counts, self.input_radii, self.volume)

    def correlation(self, s_edges: ArrayLike, **options: Any) -> Correlation:
        """The correlation function of all regions, on every rank. Collective.

        Each region's pairs are normalised by its own totals, and count by its voids times its tracers'
        weight. `s_edges` and `options` are those of a finder's `correlation`, whose `jackknife` and cut at
        the "median" radius apply to each region.
        """
        return self._correlation(_bound(Measurements.correlation, s_edges, **options))

    def survey_size_function(
        self, redshift_edges: ArrayLike | None = None, **options: Any
    ) -> SurveySizeFunction:
        """The size function of all regions in shells, without the bias of their edges. Collective.

        `redshift_edges` and `options` are those of a finder's `survey_size_function`.
        """
        from .measure.survey_sizes import added_sizes

        arguments = _bound(Measurements.survey_size_function, redshift_edges, **options)
        return added_sizes([region.survey_size_function(**own) for region, own in self._each_with(arguments)])

    def _correlation(self, arguments: Mapping[str, Any]) -> Correlation:
        """From the arguments of `correlation`, or from those of the command."""
        regions = self._each_with(arguments)
        kinds = {isinstance(region, Findings) for region in self._regions}
        is_chosen = arguments["pair_with"] or arguments["auto"]
        if len(kinds) > 1 and self._results()[0].settings.get("reconstruct") and not is_chosen:
            raise InputError("give pair_with, since a finder and a loaded result have different defaults")
        return correlate(regions)

    def _results(self) -> list[Findings]:
        """Checked each time, since a finder may have searched again."""
        results = [region._findings for region in self._regions]
        require_one_sample(results)
        return results

    def _each_with(self, arguments: Mapping[str, Any]) -> list[tuple[Measurements, dict[str, Any]]]:
        results = self._results()
        team = self._regions[0]._measured(arguments.get("comm"))[0]
        with team.guard(), team.agreed():  # a finder's positions, for one, are None on most ranks
            lists = {name: _one_each(name, value, results) for name, value in arguments.items()}
        return [
            (region, {name: values[index] for name, values in lists.items()})
            for index, region in enumerate(self._regions)
        ]


def _bound(method: Callable[..., Any], *given: Any, **options: Any) -> dict[str, Any]:
    """All of a method's arguments. One that it does not have is a TypeError, as in a call."""
    arguments = inspect.signature(method).bind(None, *given, **options)
    arguments.apply_defaults()
    return {name: value for name, value in arguments.arguments.items() if name != "self"}


def _one_each(name: str, value: Any, results: Sequence[Findings]) -> Sequence[Any]:
    count, value = len(results), os.fspath(value) if isinstance(value, os.PathLike) else value
    if name not in _CATALOGUES + _VALUES or value is None or names_barycentres(value):
        return [value] * count
    is_list = isinstance(value, list | tuple)
    is_text = is_list and all(isinstance(entry, str) for entry in value)
    if name == "data_velocities" and is_text and not existing(*value):
        return [value] * count  # three columns
    if is_list and len(value) == count:
        return value
    if count == 1:
        return [value]
    if name in _VALUES and np.isscalar(value):
        # Its length would not show the mistake, since boxes often have equally many rows.
        if isinstance(value, str) and existing(value) and not _are_cuts_of_one(results):
            raise InputError(
                f"`{name}` is a file, which belongs to one catalogue: use a column, or in Python give a "
                f"file for each of the {count} regions"
            )
        return [value] * count
    raise InputError(f"`{name}` belongs to one catalogue: give one for each of the {count} regions, in order")


def _are_cuts_of_one(results: Sequence[Findings]) -> bool:
    """Whether all read their data from the same files."""
    readings = [result._record.readings["data"] for result in results if result._record]
    return len(readings) == len(results) and all(one.has_files_of(readings[0]) for one in readings)
