"""A batch as a fit takes it: whether its voids and pairs suit victor's model, and its multipoles."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..data.correlation import pole_name
from ..errors import InputError
from ..inputs.files import name_files
from ..output.batch import REAL, SavedSearch, read_batch
from .traits import Agreement, Traits, is_survey, traits_of

_FIND_IN_REAL_SPACE = (
    "victor's model is for voids found in real space: run the batch with --reconstruct rsd, or search boxes "
    "without --rsd and with --pair-rsd"
)


class Batch:
    """Its measured mocks, or only the one that is called `row`."""

    def __init__(self, path: str, row: str | None = None) -> None:
        self.path, saved = path, read_batch(path)
        self.datasets, self.settings = saved.datasets, saved.settings
        if "s" not in self.datasets:
            raise InputError(f"{path} has no multipoles: run its batch with --s-edges")
        for name, what in ("auto", "pairs voids with voids"), ("scaled", "has bins in units of void radii"):
            if self.settings.get(name):
                raise InputError(f"{path} {what}, which victor does not model: run it without --{name}")
        self.used = self._usable(row)
        names = set(self.datasets["name"][self.used])
        self.searches = [search for search in saved.searches() if search.mock in names]
        if not all(search.record for search in self.searches):
            raise InputError(f"{path} is too old to say how it was measured: run it again, with --overwrite")

    def _usable(self, row: str | None) -> np.ndarray:
        """By the batch's own rule for its covariance, which leaves out a mock that has no voids."""
        names = self.datasets["name"]
        values = np.concatenate([self.datasets[pole_name(ell)] for ell in self.datasets["ells"]], axis=-1)
        is_empty = np.isnan(values).all(axis=-1).reshape(len(names), -1).any(axis=1)
        usable = self.datasets["ok"] & ~is_empty
        if row is not None and row not in names:
            raise InputError(f"{self.path} has no row {row!r}. Its rows are {name_files(list(names))}")
        if not (chosen := usable & (True if row is None else names == row)).any():
            what = "every row" if row is None else f"the row {row!r}"
            raise InputError(f"{what} of {self.path} failed, or has no voids to pair: see `pversus info`")
        return chosen

    @property
    def count(self) -> int:
        return int(self.used.sum())

    @property
    def beta(self) -> np.ndarray | None:
        return self.datasets.get("beta")

    @property
    def edges(self) -> np.ndarray:
        return self.datasets["s_edges"]

    @property
    def catalogues(self) -> set[int]:
        """The fingerprints of the positions that were searched."""
        return {search.record.contents["data"].positions for search in self.searches if search.record}

    def files(self) -> list[str]:
        records = (one for search in self.searches for one in (search.record, search.counted) if one)
        return [self.path, *(path for record in records for path in record.paths())]

    def mean(self, ell: int, prefix: str = "") -> np.ndarray:
        """(β, s), or (s,) without a grid."""
        if ell not in self.datasets["ells"]:
            raise InputError(
                f"{self.path} has no {pole_name(ell)}: run it with {ell} in --ells, or fit fewer"
            )
        return self.datasets[prefix + pole_name(ell)][self.used].mean(axis=0)

    def require_finite(self, ells: Sequence[int], bins: np.ndarray, prefix: str = "") -> None:
        for ell in ells:
            if np.isfinite(self.mean(ell, prefix)[..., bins]).all():
                continue
            is_bad = ~np.isfinite(self.datasets[prefix + pole_name(ell)]) & bins
            is_bad[~self.used] = False
            row, *_, place = np.argwhere(is_bad)[0]
            raise InputError(
                f"{self.path} has NaN in the {prefix}{pole_name(ell)} of {self.datasets['name'][row]!r}, "
                f"from s = {self.edges[place]:g} to {self.edges[place + 1]:g}. Leave that bin out with "
                "--s-range, or measure with wider bins, a lower --nmu or more randoms"
            )

    def require_redshift_space(self) -> None:
        """Voids in real space, paired with tracers in redshift space."""
        for search in self.searches:
            self._require_real_voids(search)
            if search.settings.get("pair_with") == "reconstructed":
                raise InputError(
                    f"{self.path} pairs its voids with the reconstructed tracers, but victor fits the "
                    "observed ones: run it without --pair-with, and give this one as --real"
                )
            if not (search.settings.get("reconstruct") or search.settings.get("pair_rsd")):
                raise InputError(
                    f"{self.path} pairs its voids with the tracers that they were found in, so either the "
                    f"pairs are in real space or the voids are not. {_FIND_IN_REAL_SPACE}"
                )

    def require_real_space(self) -> None:
        """The same voids, paired with the tracers that they were found in."""
        for search in self.searches:
            self._require_real_voids(search)
            known = search.settings
            if known.get("pair_rsd") or (known.get("reconstruct") and known["pair_with"] != "reconstructed"):
                remedy = "without --pair-rsd" if known.get("pair_rsd") else "with --pair-with reconstructed"
                raise InputError(
                    f"{self.path} has its pairs in redshift space, but --real needs them in real space: run "
                    f"that batch {remedy}"
                )

    def _require_real_voids(self, search: SavedSearch) -> None:
        assert (record := search.record) is not None
        if record.reconstruction and (removed := record.reconstruction.settings.field) != "rsd":
            raise InputError(f"{self.path} was reconstructed with {removed!r}. {_FIND_IN_REAL_SPACE}")
        is_observed = is_survey(record) or record.treatment.distortions.rsd
        if is_observed and not record.reconstruction:
            raise InputError(
                f"{self.path} has voids that were found in redshift space. {_FIND_IN_REAL_SPACE}"
            )

    @cached_property
    def traits(self) -> list[tuple[str, str, Traits]]:
        """The region, the source in words, and the traits, of each search that differs from those before."""
        distinct: dict[tuple[str, str], tuple[str, str, Traits]] = {}
        regions = " + ".join(self.datasets.get("region", [])) or None
        for search in self.searches:
            traits = traits_of(search) | {"regions": regions}
            source = f"{self.path} ({' '.join(filter(None, (repr(search.mock), search.region)))})"
            distinct.setdefault((search.region, repr(traits)), (search.region, source, traits))
        return list(distinct.values())

    def compare(self, other: "Batch", agreement: Agreement, but: Sequence[str] = ()) -> None:
        """Regions may have settings of their own, such as a bias, so each is compared with its namesake."""
        for region, source, traits in self.traits:
            mine = {name: value for name, value in traits.items() if name not in but}
            namesakes = [one for one in other.traits if one[0] == region] or other.traits
            for _, other_source, theirs in namesakes:
                agreement.compare((source, mine), (other_source, theirs))


def require_same_axes(data: Batch, mocks: Batch) -> None:
    for name, flag in ("s_edges", "--s-edges"), ("beta", "--beta"):
        mine, theirs = (batch.datasets.get(name, np.empty(0)) for batch in (data, mocks))
        if mine.shape != theirs.shape or not np.allclose(mine, theirs, rtol=1e-9, atol=0):
            here, there = (" ".join(f"{value:g}" for value in one) or "none" for one in (mine, theirs))
            raise InputError(
                f"{data.path} and {mocks.path} differ in {name}, with {here} against {there}. Run both "
                f"batches with the same {flag}"
            )


def real_space_of(mocks: Batch, real: Batch | None) -> tuple[Batch, str]:
    """The batch that has the real-space multipoles, and the prefix of their datasets."""
    if mocks.beta is not None:
        if real:
            raise InputError(
                f"{mocks.path} has its own real-space multipoles, at each beta: leave out --real"
            )
        return mocks, REAL
    if not real:
        raise InputError(
            f"{mocks.path} has no grid of beta, and so no real-space multipoles. Give them as --real: a "
            "batch of the same mocks without --pair-rsd, or with --pair-with reconstructed"
        )
    real.require_real_space()
    return real, ""
