"""A batch's settings, sorted by the call that takes them, and as they are compared on resuming."""

import difflib
import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from .. import checked
from ..data.correlation import pole_name
from ..errors import InputError
from ..inputs.arguments import IN_FILES
from ..inputs.files import as_paths, looks_like_path
from ..inputs.treatment.reconstruction import ENTRIES, WEIGHTS
from ..measure.correlation_settings import CorrelationSettings, Pairing, PairWeights
from ..measure.recounting import COSMOLOGY
from ..mesh.options import CELLSIZES
from ..output.batch import REAL
from ..pipeline.setup import GROUPS
from ..voids.settings import SearchSettings
from .options import BatchOptions


def _without(defaults: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: default for name, default in defaults.items() if name not in names}


_FINDER = _without(
    {k: v for group in GROUPS for k, v in group.defaults().items()}, "data_positions", "mesh_args"
)
_SEARCH = SearchSettings.defaults()
_CORRELATION = _without(CorrelationSettings.defaults(), "jackknife", "los") | PairWeights.defaults()
_CORRELATION |= {"centres": None, "pair_with": None}
DEFAULTS: dict[str, Any] = _FINDER | _SEARCH | _CORRELATION | BatchOptions.defaults()
MAY_BE_FILES = *IN_FILES, *PairWeights.defaults()
# They say what the output holds.
_COMMON_TO_ALL = "method", "radii", "s_edges", "ells", "scaled", "auto", "pair_with", *BatchOptions.defaults()
_FOR_RSD = "redshift", "data_velocities", *COSMOLOGY


class BatchSettings:
    """Keywords of `SphericalVoids`, `run_voidfinding` and `correlation`. Making one checks them, locally."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        _require_known(given, "a batch has no setting")
        for name, value in _may_be_files(given).items():
            if not (as_paths(value) or isinstance(value, Real)):
                raise InputError(f"a batch reads files, so {name} cannot be an array")
        radii, self.options = SearchSettings.of(given).radii, BatchOptions.of(given)
        self._given, self._defaults = dict(given), DEFAULTS | {"max_radius": radii[0]}
        self._settled = {"radii": radii, "threads": None, "strict": None} | vars(self.options)
        self._usual_cellsize = CELLSIZES.get(str(given.get("method")), CELLSIZES["fft"])
        self.finder, self.search, pairs = (
            {name: given.get(name, self._defaults[name]) for name in names}
            for names in (_FINDER, _SEARCH, _CORRELATION)
        )
        self.axes = {"input_radii": np.array(radii)}
        self.axes |= {"beta": np.array(self.options.beta)} if self.options.beta else {}
        self.correlations: dict[str, dict[str, Any]] = {}  # their keywords, by the prefix of their datasets
        self.poles: list[str] = []
        self.moved: dict[str, Any] = {}  # what takes the tracers in pairs to redshift space
        if self.options.pair_rsd:
            self.moved = {"rsd": True} | {name: self.finder[name] for name in _FOR_RSD}
            self.finder |= dict.fromkeys(_FOR_RSD)
        if pairs["s_edges"] is not None:
            self._plan_correlations(pairs | self.moved | {"jackknife": 0})
        elif unused := [name for name in (*_CORRELATION, "pair_rsd") if name in self.identity()]:
            raise InputError(f"{unused[0]} is for the multipoles, which need s_edges (--s-edges)")

    def _plan_correlations(self, keywords: dict[str, Any]) -> None:
        settings, pair_with = CorrelationSettings.of(keywords), Pairing.of(keywords).pair_with
        self._settled["radius_range"] = settings.radius_range
        if settings.auto:
            if unused := [*PairWeights.of(keywords).given(), *["pair_rsd"] * self.options.pair_rsd]:
                raise InputError(f"{unused[0]} is for pairs with tracers, but `auto` pairs voids with voids")
        elif self.options.pair_rsd and pair_with == "reconstructed":
            raise InputError("pair_rsd moves the observed tracers, so pair_with cannot be 'reconstructed'")
        if self.options.beta and pair_with:
            raise InputError(
                "with `beta`, the multipoles are of both the observed and the reconstructed tracers: "
                "leave out pair_with"
            )
        self.correlations[""] = keywords
        if not settings.auto:
            self._settled["pair_with"] = pair_with = pair_with or "observed"
            # A table's mocks that are not reconstructed have only the one kind.
            keywords["pair_with"] = pair_with if self.finder["reconstruct"] else None
            if self.options.beta:
                self.correlations[REAL] = keywords | {"pair_with": "reconstructed"}
        edges = np.array(settings.s_edges)
        self.axes |= {"s": (edges[:-1] + edges[1:]) / 2, "s_edges": edges, "ells": np.array(settings.ells)}
        self.poles = [pole_name(ell) for ell in settings.ells]

    def with_own(self, own: Mapping[str, Any]) -> "BatchSettings":
        return BatchSettings({**self._given, **own}) if own else self

    def finders(self) -> list[dict[str, Any]]:
        """Keywords of `SphericalVoids`, for each β in turn; without a grid, for the one search."""
        if not self.options.beta:
            return [self.finder]
        if str(self.finder["reconstruct"]).lower() != "rsd":
            raise InputError("`beta` is for reconstruction, and needs `reconstruct` 'rsd'")
        given = self.recon_args
        if "f" in given:
            raise InputError("`beta` gives f, as beta times the bias: leave f out of recon_args")
        if "bias" not in given:
            raise InputError("`beta` needs the bias in recon_args (--recon-args), such as {'bias': 2.0}")
        bias = checked.numeric_scalar("bias in recon_args", given["bias"])
        return [self.finder | {"recon_args": given | {"f": beta * bias}} for beta in self.options.beta]

    @property
    def recon_args(self) -> dict[str, Any]:
        return _recon_args(self.finder)

    def may_be_files(self) -> list[Any]:
        """The values that may name inputs."""
        return list(_may_be_files(self._given).values())

    def check_pairing(self, own_settings: list[dict[str, Any]]) -> None:
        is_reconstructed = any((self._given | own).get("reconstruct") for own in own_settings)
        if self._given.get("pair_with") == "reconstructed" and not is_reconstructed:
            raise InputError("pair_with is 'reconstructed', which needs `reconstruct`")

    def identity(self) -> dict[str, Any]:
        """All that can change a result, as JSON. Without the defaults, so that later releases resume it."""
        given = self._given | self._settled
        values = {name: plain(value) for name, value in given.items() if value is not None}
        # By their reprs, since True and 1.0 are different overlaps.
        usual = self._defaults | {"cellsize": self._usual_cellsize}
        return {k: value for k, value in sorted(values.items()) if repr(value) != repr(plain(usual[k]))}


def _recon_args(settings: Mapping[str, Any]) -> dict[str, Any]:
    given = settings.get("recon_args")
    return {} if given is None else dict(checked.entries("recon_args", given, known=ENTRIES))


def _may_be_files(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Those that are given, by their names in a message."""
    values = {f"`{name}`": settings.get(name) for name in MAY_BE_FILES}
    values |= {f"{name} in recon_args": _recon_args(settings).get(name) for name in WEIGHTS.values()}
    return {name: value for name, value in values.items() if value is not None}


def difference(saved: dict[str, Any], now: dict[str, Any], by_content: bool = False) -> str | None:
    """The first setting that differs. With `by_content`, files may have other names."""
    for name in sorted(saved | now, key=lambda name: name in ("pair_with", "content")):
        values = [side.get(name, "the default") for side in (saved, now)]
        there, here = (json.dumps(value, sort_keys=True) for value in values)
        unnamed = {json.dumps(_without_file_names(name, value), sort_keys=True) for value in values}
        if there != here and not (by_content and len(unnamed) == 1):
            return f"different {name} ({there} there, {here} now)".replace('"', "")
    return None


def _without_file_names(name: str, value: Any) -> Any:
    if name == "recon_args" and isinstance(value, dict):
        return {entry: _without_file_names(entry, item) for entry, item in value.items()}
    is_file = name in (*MAY_BE_FILES, *WEIGHTS.values()) and looks_like_path((as_paths(value) or [""])[0])
    return {"a file": True} if is_file else value


def check_own(names: Iterable[str], table: str) -> None:
    """Refuse columns that a mock cannot have a value of its own for."""
    _require_known(names, f"{table}: a mock has no setting")
    if common := [name for name in names if name in _COMMON_TO_ALL]:
        raise InputError(f"{table}: {common[0]} must be the same for all mocks, so it cannot be a column")


def _require_known(names: Iterable[str], problem: str) -> None:
    for name in names:
        if name not in DEFAULTS:
            close = difflib.get_close_matches(name, DEFAULTS, 1)
            raise InputError(f"{problem} called {name!r}" + "".join(f"; is it {one}?" for one in close))


def plain(value: Any) -> Any:
    """As JSON, in one spelling: 500, 500.0 and [500] are the same."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Real):
        return float(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return plain(value[0]) if len(value) == 1 else [plain(item) for item in value]
    if callable(value) and not isinstance(value, type):  # a cosmology, whose repr holds its address
        samples = []
        for redshift in 0.1, 0.5, 1.0, 2.0:
            with suppress(Exception):  # it need not be defined there
                samples.append(f"{float(np.squeeze(value(np.array([redshift])))):.10g}")
        return f"a function with values {' '.join(samples)}"
    return repr(value)
