"""A batch's settings, sorted by the call that takes them, and as they are compared on resuming."""

import difflib
import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import fields
from numbers import Real
from typing import Any

import numpy as np

from ..data.correlation import pole_name
from ..errors import InputError
from ..finder import SphericalVoids
from ..inputs.files import as_paths
from ..inputs.treatment.cuts import Cuts
from ..inputs.treatment.distortions import Distortions
from ..measure.correlation_settings import check_correlation
from ..mesh.options import MeshOptions
from ..voids.settings import check_settings


def _defaults(function: Callable[..., Any], *left_out: str) -> dict[str, Any]:
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    return {p.name: None if p.default is p.empty else p.default for p in parameters if p.name not in left_out}


_FINDER = _defaults(
    SphericalVoids.__init__, "data_positions", "delta_mesh", "mesh_args", "save_mesh", "overwrite", "comm"
)
_SEARCH = _defaults(SphericalVoids.run_voidfinding, "checkpoint", *_FINDER)
_CORRELATION = _defaults(check_correlation, "jackknife", *_FINDER) | {"centres": None}
_DEFAULTS: dict[str, Any] = _FINDER | _SEARCH | _CORRELATION
_COMMON_TO_ALL = "radii", "s_edges", "ells", "scaled", "auto"  # they say what the columns of the output are
_CATALOGUES = "random_positions", "data_weights", "random_weights", "data_velocities"


class Settings:
    """Keywords of `SphericalVoids`, `run_voidfinding` and `correlation`. Making one checks them, locally."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        _require_known(given, _DEFAULTS, "a batch has no setting")
        for name in _CATALOGUES:
            if not (given.get(name) is None or as_paths(given[name]) or isinstance(given[name], Real)):
                raise InputError(f"a batch reads files, so {name} cannot be an array")
        self._given, everything = dict(given), _DEFAULTS | dict(given)
        self.search: dict[str, Any] = {name: everything[name] for name in _SEARCH}
        names = "radii", "void_delta", "void_overlap", "void_merge", "config_space_resizing"
        radii = check_settings(*(everything[name] for name in names)).radii
        self._defaults = _DEFAULTS | {"max_radius": radii[0]}
        self.finder: dict[str, Any] = {name: given.get(name, self._defaults[name]) for name in _FINDER}
        self.axes = {"input_radii": np.array(radii)}
        self.correlation: dict[str, Any] | None = None
        self.poles: list[str] = []
        options = {name: everything[name] for name in _CORRELATION}
        if options["s_edges"] is not None:
            self.correlation = {**options, "jackknife": 0}
            checked = check_correlation(**{k: v for k, v in self.correlation.items() if k != "centres"})
            edges = np.array(checked.s_edges)
            self.axes |= {"s": (edges[:-1] + edges[1:]) / 2, "s_edges": edges, "ells": np.array(checked.ells)}
            self.poles = [pole_name(ell) for ell in checked.ells]
        elif unused := [name for name in _CORRELATION if name in self.identity()]:
            raise InputError(f"{unused[0]} is for the multipoles, which need s_edges (--s-edges)")

    def with_own(self, own: Mapping[str, Any]) -> "Settings":
        return Settings({**self._given, **own}) if own else self

    def require_usable(self, own_settings: Iterable[Mapping[str, Any]]) -> None:
        """Refuse at once what would fail every mock, whatever its file holds."""
        errors = []
        for own in own_settings:
            try:
                finder: dict[str, Any] = self.with_own(own).finder | {"mesh_args": None}
                for kind in MeshOptions, Cuts, Distortions:
                    kind(**{field.name: finder[field.name] for field in fields(kind) if field.name in finder})
                return
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def identity(self) -> dict[str, Any]:
        """All that can change a result, as JSON. Without the defaults, so that later releases resume it."""
        given = {**self._given, "radii": self.axes["input_radii"], "threads": None, "strict": None}
        values = {name: plain(value) for name, value in given.items() if value is not None}
        # By their reprs, since True and 1.0 are different overlaps.
        return {
            k: value for k, value in sorted(values.items()) if repr(value) != repr(plain(self._defaults[k]))
        }


def check_own(names: Iterable[str], table: str) -> None:
    """Refuse columns that a mock cannot have a value of its own for."""
    _require_known(names, _DEFAULTS, f"{table}: a mock has no setting")
    if common := [name for name in names if name in _COMMON_TO_ALL]:
        raise InputError(f"{table}: {common[0]} must be the same for all mocks, so it cannot be a column")


def _require_known(names: Iterable[str], known: Mapping[str, Any], problem: str) -> None:
    for name in names:
        if name not in known:
            close = difflib.get_close_matches(name, known, 1)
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
