"""All that victor is given, gathered from the batches and the templates, and checked."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import checked
from ..data.correlation import pole_name
from ..errors import InputError
from ..log import logger
from .batches import Batch, real_space_of, require_same_axes
from .covariance import fitted_covariance
from .templates import LEAST_POINTS, Template, dispersion_profile, matter_profile
from .traits import Agreement

_ORDERS = 0, 2, 4
_OMEGA_M = re.compile(r"(?:omega_m = |Om0=)([\d.e+-]+)")  # as a record words a flat or an astropy cosmology
_OF_THE_MOVE = "cosmology", "redshift"  # a box records them only if it is taken to redshift space


@dataclass(frozen=True)
class Request:
    """The command's arguments."""

    data: str
    mocks: str
    real: str | None
    matter: list[str]
    velocities: list[str]
    row: str | None
    mean: bool
    ells: list[int]
    s_range: list[float] | None
    sigma8: float
    redshift: float | None
    omega_m: float | None
    accept: list[str]

    def __post_init__(self) -> None:
        if tuple(self.ells) != _ORDERS[: len(self.ells)]:
            raise InputError("victor fits the multipoles in their order, so --ells must be 0, 0 2, or 0 2 4")
        if self.s_range and not 0 <= self.s_range[0] < self.s_range[1]:
            raise InputError("--s-range is the lowest and then the highest separation, from 0 up")
        checked.number("--sigma8", self.sigma8, 0, 10)
        if self.redshift is not None:
            checked.numeric_scalar("--redshift", self.redshift, least=0)
        if self.omega_m is not None and not 0 < self.omega_m <= 1:
            raise InputError(f"--omega-m must be above 0 and at most 1, not {self.omega_m:g}")


@dataclass(frozen=True)
class FitInputs:
    data: dict[str, np.ndarray]  # the datasets of each file
    covariance: dict[str, np.ndarray]
    model: dict[str, np.ndarray]
    poles: list[str]  # those that are fitted
    real_poles: list[str]
    mocks: int  # in the covariance
    redshift: float
    omega_m: float
    sigma8: float
    accepted: dict[str, str]  # the differences, in words
    sources: list[str]  # the files that were read, and those that they were measured from


def gather(request: Request) -> FitInputs:
    agreement = Agreement(request.accept)
    data, mocks = _data_of(request), Batch(request.mocks)
    data.require_redshift_space()
    mocks.require_redshift_space()
    require_same_axes(data, mocks)
    real, prefix = real_space_of(mocks, None if request.real is None else Batch(request.real))
    matter = [Template(path, is_matter=True) for path in request.matter]
    velocities = [Template(path, is_matter=False) for path in request.velocities]

    data.compare(mocks, agreement)
    if real is not mocks:
        real.compare(mocks, agreement, but=_OF_THE_MOVE if mocks.settings.get("pair_rsd") else ())
        # A few may have failed in either batch.
        if len(real.catalogues & mocks.catalogues) <= len(real.catalogues ^ mocks.catalogues):
            agreement.note("real_mocks", f"{real.path} is not of the same catalogues as {mocks.path}")
    for template in *matter, *velocities:
        template.compare(mocks, agreement)
    agreement.conclude()
    for name in request.accept:
        if name not in agreement.notes:
            logger.warning("--accept %s is not used: the inputs do not differ in it", name)

    bins = _fitted_bins(data, request.s_range)
    data.require_finite(request.ells, bins)
    mocks.require_finite(request.ells, bins)
    span = data.edges[:-1][bins][0], data.edges[1:][bins][-1]
    measured = {"s": data.datasets["s"][bins]}
    measured |= {pole_name(ell): data.mean(ell)[..., bins] for ell in request.ells}
    real_space = _real_space(real, prefix, request.ells, span)
    model = dict(zip(("rdelta", "delta"), matter_profile(matter, span[1]), strict=True))
    model |= zip(("rsv", "sigmav"), dispersion_profile(velocities, *span), strict=True)
    redshift, omega_m = _redshift(data, request.redshift), _omega_m(data, request.omega_m)
    covariance = {"covmat": fitted_covariance(mocks, request.ells, bins)}
    sources: list[Batch | Template] = [data, mocks, real, *matter, *velocities]
    return FitInputs(
        data=_on_the_grid(measured, data.beta),
        covariance=_on_the_grid(covariance, data.beta),
        model=_on_the_grid(real_space, data.beta) | model,
        poles=list(map(pole_name, request.ells)),
        real_poles=[name for name in real_space if name != "r"],
        mocks=mocks.count,
        redshift=redshift,
        omega_m=omega_m,
        sigma8=request.sigma8,
        accepted=agreement.notes,
        sources=[path for source in sources for path in source.files()],
    )


def _data_of(request: Request) -> Batch:
    data = Batch(request.data, request.row)
    if len(names := data.datasets["name"]) > 1 and request.row is None and not request.mean:
        raise InputError(
            f"{data.path} has {len(names)} rows. Say which is the data with --row, such as {names[0]!r}, or "
            "fit their mean with --mean"
        )
    return data


def _fitted_bins(data: Batch, s_range: Sequence[float] | None) -> np.ndarray:
    """Those that lie wholly in the range."""
    low, high = s_range or (0, np.inf)
    bins = (data.edges[:-1] >= low * (1 - 1e-9)) & (data.edges[1:] <= high * (1 + 1e-9))
    if bins.sum() < LEAST_POINTS:
        raise InputError(
            f"{bins.sum()} bin(s) of {data.path} would be fitted, but victor's splines need {LEAST_POINTS}. "
            f"Its {len(bins)} bins run from {data.edges[0]:g} to {data.edges[-1]:g} Mpc/h: widen --s-range, "
            "or measure more"
        )
    return bins


def _real_space(
    real: Batch, prefix: str, ells: Sequence[int], span: tuple[float, float]
) -> dict[str, np.ndarray]:
    """The mocks' mean, also outside the fitted `span`, since tracers move into it from there."""
    edges = real.edges
    needed = (edges[1:] > span[0]) & (edges[:-1] < span[1])
    if edges[0] > span[0] or edges[-1] < span[1] or needed.sum() < LEAST_POINTS:
        raise InputError(
            f"{real.path} must have {LEAST_POINTS} or more bins that cover the fit, from {span[0]:g} to "
            f"{span[1]:g} Mpc/h: run it with the data's --s-edges"
        )
    real.require_finite(ells, needed, prefix)
    means = {pole_name(ell): real.mean(ell, prefix) for ell in ells}
    kept = np.isfinite(list(means.values())).reshape(-1, len(needed)).all(axis=0)
    return {"r": real.datasets["s"][kept]} | {name: mean[..., kept] for name, mean in means.items()}


def _on_the_grid(datasets: dict[str, np.ndarray], beta: np.ndarray | None) -> dict[str, np.ndarray]:
    """victor cannot interpolate in a grid of one value, so that is a fixed reconstruction."""
    if beta is None or len(beta) == 1:
        has_axis = beta is not None
        return {name: one[0] if has_axis and one.ndim > 1 else one for name, one in datasets.items()}
    return {"beta": beta} | datasets


def _redshift(data: Batch, given: float | None) -> float:
    recorded = data.traits[0][2]["redshift"]
    return _recorded_or_given("--redshift", recorded, given, f"{data.path} does not record its redshift")


def _omega_m(data: Batch, given: float | None) -> float:
    cosmology = data.traits[0][2]["cosmology"] or ""
    if cosmology and not cosmology.startswith(("flat LCDM", "FlatLambdaCDM")):
        logger.warning(
            "the fiducial cosmology is %s, but victor converts velocities to distances in flat LCDM. That "
            "changes only the scale of its sigma_v",
            cosmology,
        )
    recorded = float(match[1]) if (match := _OMEGA_M.search(cosmology)) else None
    return _recorded_or_given("--omega-m", recorded, given, f"{data.path} does not record a matter density")


def _recorded_or_given(flag: str, recorded: float | None, given: float | None, lack: str) -> float:
    if recorded is None:
        if given is None:
            raise InputError(f"{lack}, which victor needs: give {flag}")
        return given
    if given is not None and abs(given - recorded) > 1e-3:
        raise InputError(f"{flag} is {given:g}, but the data were measured with {recorded:g}: leave it out")
    return recorded
