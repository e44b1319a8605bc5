"""One mock's row: each of its regions is searched at each β, and the regions are made one sample."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..data.findings import Findings
from ..data.outcome import Outcome, Provenance
from ..data.survey_sizes import SurveySizeFunction
from ..errors import InputError
from ..finder import SphericalVoids
from ..measure.correlation import correlation_of
from ..measure.definition import require_one_sample
from ..measure.region_pairs import RegionPairs
from ..measure.survey_sizes import added_sizes
from ..measurements import Measurements
from ..output.record import COUNTED_RECORD, record_text
from ..parallel.team import Team
from ..pipeline.sharing import SharedWork
from ..regions import _bound
from ..voids.size_function import size_function
from .mocks import Mock, Region
from .reporting import Reporter
from .resuming import stamp_of
from .settings import BatchSettings


class _Search(NamedTuple):
    """What is kept of one region at one β. It holds no mesh and no tracers."""

    counts: np.ndarray
    volume: float
    shells: SurveySizeFunction | None
    pairs: dict[str, RegionPairs]  # by the prefix of their datasets


def describe_error(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else repr(error)


class Measurer:
    """For one group of ranks, whose mocks have so many `regions`. All is collective."""

    def __init__(
        self, group: Team, common: BatchSettings, regions: int, reporter: Reporter, output: str
    ) -> None:
        self._group, self._common, self._reporter, self._output = group, common, reporter, output
        self._betas = common.options.beta or (None,)
        self._shared = SharedWork(regions, has_betas=len(self._betas) > 1)

    def measure(self, mock: Mock, keeps_catalogues: bool) -> tuple[Outcome, list[Findings]]:
        """With any catalogues: for each region in turn, one for each β."""
        outcome, catalogues = Outcome(mock.name, []), list[Findings]()
        firsts, searches = list[Findings](), list[list[_Search]]()
        for region in mock.regions:
            settings = self._common.with_own(region.own)
            searches.append([])
            for beta, arguments in zip(self._betas, region.finders(self._common), strict=True):
                with self._speaking_of(region.name, beta):
                    search, result = self._search(arguments, settings)
                    if not searches[-1]:
                        firsts.append(result)
                        require_one_sample(firsts)
                        outcome.regions.append(self._provenance(region, search, result))
                    elif result._record.contents != firsts[-1]._record.contents:
                        raise InputError(
                            "its tracers have changed since they were searched at the first beta"
                        )
                searches[-1].append(search)
                catalogues += [result] * keeps_catalogues

        rows = []
        for beta, regions in zip(self._betas, zip(*searches, strict=True), strict=True):
            with self._speaking_of("", beta):
                rows.append(self._combined(regions))
        outcome.measured = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        if not self._common.options.beta:
            outcome.measured = rows[0]
        for name in ("counts", "volume") if mock.regions[0].name else ():
            values = np.array([[getattr(search, name) for search in own] for own in searches])
            outcome.measured[f"region_{name}"] = values if self._common.options.beta else values[:, 0]
        return outcome, catalogues

    def _search(self, arguments: dict[str, Any], settings: BatchSettings) -> tuple[_Search, Findings]:
        """The finder goes, with its mesh, before the next is made."""
        finder = SphericalVoids._sharing(self._shared, comm=self._group.comm, **arguments)
        finder.run_voidfinding(**settings.search)
        pairs = {
            prefix: finder._pairs(_bound(Measurements.correlation, **keywords))[1]
            for prefix, keywords in settings.correlations.items()
        }
        result = finder._findings
        shells = None if result.periodic else finder.survey_size_function(**settings.options.shells)
        return _Search(result.counts, float(result.volume), shells, pairs), result

    def _provenance(self, region: Region, search: _Search, result: Findings) -> Provenance:
        stamp = self._group.on_root(partial(stamp_of, region, self._common, result._record))
        counted = search.pairs[""].records.get(COUNTED_RECORD) if search.pairs else None
        records = (record_text(one, self._output) if one else "" for one in (result._record, counted))
        return Provenance(region.origin() | {"stamp": stamp}, region.name, *records)

    def _combined(self, regions: tuple[_Search, ...]) -> dict[str, np.ndarray]:
        counts, volume = np.sum([one.counts for one in regions], axis=0), sum(one.volume for one in regions)
        dn_dlnr = size_function(counts, self._common.axes["input_radii"], volume)[1]
        row = {"counts": counts, "dn_dlnr": dn_dlnr, "volume": np.array(volume)}
        if shells := [one.shells for one in regions if one.shells]:
            added = added_sizes(shells)
            row |= {"shell_counts": added.counts, "shell_volume": added.volume}
        for prefix in self._common.correlations:
            with self._group.guard():
                found = correlation_of(self._group, [one.pairs[prefix] for one in regions])
            row |= zip([prefix + pole for pole in self._common.poles], found.multipoles, strict=True)
        return row

    @contextmanager
    def _speaking_of(self, region: str, beta: float | None) -> Iterator[None]:
        """An error or a warning names its region, and its β unless that is the first."""
        parts = [f"region {region}"] * bool(region) + [f"at beta = {beta}"] * (beta != self._betas[0])
        label = " ".join(parts) + ": " * bool(parts)
        try:
            yield
        except Exception as error:
            if not label:
                raise
            raise InputError(label + describe_error(error)) from None
        finally:
            self._reporter.keep_warnings(region, label)
