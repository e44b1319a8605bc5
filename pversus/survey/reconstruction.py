"""Iterative FFT reconstruction (Burden, Percival & Howlett 2015). Every function is collective."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ..data.tracers import Chunk, Tracers
from ..fft.transform import Transform
from ..inputs.record import Reconstructed
from ..inputs.treatment.reconstruction import Reconstruction
from ..mesh.clouds import assign_clouds, read_clouds, readable
from ..mesh.strips import Strip, Strips
from ..mesh.transforms import new_transform
from ..parallel.kept import Place, Stored
from .contrast import check_strays
from .grid import spanned_volume
from .mean_density import part_and_whole, share_of
from .spool import spooled

_ITERATIONS = 3
_PIECES = 4  # of a chunk: moving takes 300 bytes a tracer


def reconstructed(
    step: Reconstructed, data: Tracers, randoms: Tracers | None, reweighed: dict[str, Tracers]
) -> tuple[Tracers, Tracers | None]:
    """The data and the randoms at their new positions. Any `reweighed` ones, by role, give Ψ."""
    sources = reweighed.get("data", data), reweighed.get("randoms", randoms)
    team, settings = data.team, replace(step.settings, los=None) if randoms else step.settings
    workload = {"survey": True} if randoms else {"weighted": sources[0].weighted}
    transform = new_transform(
        team, step.grid, np.dtype(step.dtype), step.use_wisdom, reconstruct=True, **workload
    )
    team.log.info("Reconstruction: %s", settings)
    with team.meter.phase("reconstruction"):
        strips = Strips(team, step.grid)
        psi = _displacement(transform, strips, settings, *sources, step.use_wisdom)
        data = spooled(data, _moved(strips, psi, data, settings, settings.field))
        if randoms is not None and "disp" in settings.field:
            randoms = spooled(randoms, _moved(strips, psi, randoms, settings, "disp"))
    return data, randoms


def _moved(
    strips: Strips, psi: list[np.ndarray], tracers: Tracers, settings: Reconstruction, field: str
) -> Iterator[list[Chunk]]:
    def move(task: tuple[np.ndarray, np.ndarray, np.ndarray]) -> None:
        before, values, after = task
        after[...] = before - shifts(values, before, settings, field)

    for chunks in tracers.rounds(lambda chunk: chunk):
        moved = [Chunk(np.empty(positions.shape, psi[0].dtype), weights) for positions, weights in chunks]
        for piece in range(_PIECES):
            old, new = ([np.array_split(c.positions, _PIECES)[piece] for c in cs] for cs in (chunks, moved))
            strips.team.threads.map(move, zip(old, read_clouds(strips, psi, old), new, strict=True))
        yield moved


def shifts(psi: np.ndarray, positions: np.ndarray, settings: Reconstruction, field: str) -> np.ndarray:
    """From Ψ at the positions. Local."""
    if field == "disp":
        return psi
    sight = positions.astype(np.float64) if settings.los is None else np.array([settings.los])
    along = _dot(psi, sight) / np.maximum(_dot(sight, sight), 1e-30)
    rsd = settings.f * along[:, None] * sight
    return rsd if field == "rsd" else psi + rsd


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[:, 0] * b[:, 0] + a[:, 1] * b[:, 1] + a[:, 2] * b[:, 2]


def _displacement(
    transform: Transform,
    strips: Strips,
    settings: Reconstruction,
    data: Tracers,
    randoms: Tracers | None,
    use_wisdom: bool = False,
) -> list[np.ndarray]:
    """The three components of Ψ, for `read_clouds`."""
    if randoms is None:
        spectrum = _box_spectrum(transform, strips, settings, data)
    else:
        team = strips.team
        of_randoms = randoms.summary, strips.grid, transform.dtype, use_wisdom, settings.smoothing_radius
        of_both = of_randoms, data.summary, settings.bias
        observed, strays = _kept_mesh(
            strips,
            team.kept.place(team, "contrast of the reconstruction", of_both),
            partial(_survey_contrast, transform, strips, settings, data, randoms, of_randoms),
        )
        check_strays(team, data, *strays)
        spectrum = _survey_spectrum(transform, strips, settings, observed, of_both)
        del observed
    transform.multiply(spectrum, _inverse_square)
    psi = []
    for axis in range(3):
        planes = transform.inverse(spectrum, factor=partial(_gradient, transform, axis))
        if axis == 2:
            del spectrum  # the last component takes its place
        psi.append(readable(strips, planes, transform.dtype))
    return psi


def _betas(settings: Reconstruction) -> list[float]:
    beta = settings.f / settings.bias
    return [beta / (1 + beta)] + [beta] * (_ITERATIONS - 1)


def _in_means(
    transform: Transform, strips: Strips, mass: np.ndarray, mean: float, less: float = 0
) -> Iterator[np.ndarray]:
    """The planes of mass / mean − less. `mass` can go with the last, before the spectrum takes its place."""
    return strips.filled(
        lambda strip, out: np.subtract(mass[strip.at] / mean, less, out=out), transform.dtype
    )


def _box_spectrum(
    transform: Transform, strips: Strips, settings: Reconstruction, data: Tracers
) -> np.ndarray:
    """With one line of sight, the iterations never leave Fourier space."""
    assert settings.los is not None
    los = settings.los
    spectrum = transform.forward(_in_means(transform, strips, *assign_clouds(strips, data), less=1))

    def factor(*k: np.ndarray) -> np.ndarray:
        pairs = [(i, j) for i in range(3) for j in range(3) if los[i] and los[j]]
        mu2 = sum(los[i] * los[j] * _product(transform, i, j, *k) for i, j in pairs) * _inverse_square(*k)
        result = np.ones(())
        for beta in _betas(settings):
            result = 1 - beta * mu2 * result
        return result * _gaussian(settings.smoothing_radius, *k) / settings.bias

    transform.multiply(spectrum, factor)
    return spectrum


def _survey_contrast(
    transform: Transform, strips: Strips, settings: Reconstruction, data: Tracers, randoms: Tracers, key: Any
) -> tuple[np.ndarray, tuple[float, float]]:
    """With the shares of both catalogues that lie where there are next to no randoms."""
    team, grid = transform.team, transform.grid
    # A hundredth of a random a cell, unless the cells are so fine that this would empty the survey.
    least = min(
        0.01 / randoms.summary.count, 0.1 * grid.cell_volume / spanned_volume(randoms.summary, grid.cellsize)
    )
    least *= int(grid.nmesh.prod())
    smooth = partial(_gaussian, settings.smoothing_radius)

    def share_without_randoms(field: np.ndarray, mean: np.ndarray) -> float:
        return share_of(team, strips.map(lambda s: part_and_whole(field[s.at], mean[s.at] <= least)))

    def smoothed_randoms() -> tuple[np.ndarray, float]:
        planes = _in_means(transform, strips, *assign_clouds(strips, randoms))
        planes = transform.inverse(transform.forward(planes), factor=smooth)
        with team.agreed():
            mean = np.empty((transform.plane_count, *grid.shape[1:]), transform.dtype)
        strips.consume(planes, lambda strip, values: np.copyto(mean[strip.at], values))
        thin = share_without_randoms(mean, mean)
        if place.name:  # zeros take no room where it is kept
            strips.map(lambda strip: np.copyto(mean[strip.at], 0, where=mean[strip.at] <= least))
        return mean, thin

    def divide(strip: Strip, found: np.ndarray) -> None:
        mean = delta[strip.at]
        mean[...] = np.where(mean > least, (found / np.maximum(mean, least) - 1) / settings.bias, 0)

    place = team.kept.place(team, "randoms of the reconstruction", key)
    delta, thin = _kept_mesh(strips, place, smoothed_randoms)
    mass, mean = assign_clouds(strips, data)
    strays = share_without_randoms(mass, delta)
    planes = _in_means(transform, strips, mass, mean)
    del mass
    strips.consume(transform.inverse(transform.forward(planes), factor=smooth), divide)
    return delta, (strays, thin)


def _survey_spectrum(
    transform: Transform, strips: Strips, settings: Reconstruction, observed: np.ndarray, key: Any
) -> np.ndarray:
    team, grid, slab = transform.team, transform.grid, transform.slab
    xs, y, z = (
        (grid.corner[axis] + np.arange(grid.shape[axis]) * grid.cellsize[axis]).astype(transform.dtype)
        for axis in range(3)
    )

    def add_term(field: np.ndarray, i: int, j: int, strip: Strip, values: np.ndarray) -> None:
        r, total = (xs[slab][strip.x], y[strip.rows, None], z), field[strip.at]
        values *= r[i] * r[j] * (1 if i == j else 2)
        np.add(total if i or j else 0, values, out=total)

    def project(field: np.ndarray) -> np.ndarray:
        """In place: its part along the line of sight, times the square of the distance."""
        potential = transform.forward(field)
        transform.multiply(potential, _inverse_square)
        for i, j in combinations_with_replacement(range(3), 2):
            planes = transform.inverse(potential, factor=partial(_product, transform, i, j))
            strips.consume(planes, partial(add_term, field, i, j))
        return field

    def first_step() -> tuple[np.ndarray, None]:
        with team.agreed():
            field = strips.stacked(lambda strip: observed[strip.at], transform.dtype)
        return project(field), None

    def correct(beta: float, strip: Strip) -> None:
        x, across = xs[slab][strip.x], y[strip.rows, None] * y[strip.rows, None] + z * z
        real[strip.at] = observed[strip.at] - beta * real[strip.at] / np.maximum(x * x + across, 1e-20)

    if not settings.f:
        return transform.forward(observed)
    real, _ = _kept_mesh(strips, team.kept.place(team, "first step of the reconstruction", key), first_step)
    for step, beta in enumerate(_betas(settings)):
        if step:
            project(real)
        strips.map(partial(correct, beta))
    return transform.forward(real)


def _kept_mesh(
    strips: Strips, place: Place, make: Callable[[], tuple[np.ndarray, Any]]
) -> tuple[np.ndarray, Any]:
    """The slab and the facts that `make` gives, or a copy of those kept. Zeros are not stored."""

    def store(stored: Stored) -> None:
        for strip in strips.of(strips.planes):
            filled = (values := mesh[strip.at]).view(f"u{mesh.itemsize}") != 0  # -0.0 keeps its sign
            stored["filled", strip.number] = np.packbits(filled)
            stored["values", strip.number] = values[filled]
        stored.facts = mesh.dtype, facts

    def restore(strip: Strip) -> None:
        filled = np.unpackbits(place.value["filled", strip.number], count=strip.cells).view(bool)
        mesh[strip.at][filled.reshape(strip.shape)] = place.value["values", strip.number]

    if place.value is None:
        mesh, facts = make()
        place.store(store)
    else:
        dtype, facts = place.value.facts
        with strips.team.agreed():
            mesh = np.zeros((len(strips.planes), *strips.grid.shape[1:]), dtype)
            strips.map(restore)
    return mesh, facts


def _gaussian(radius: float, *k: np.ndarray) -> np.ndarray:
    x, y, z = (np.exp(-0.5 * (radius * component) ** 2) for component in k)
    return x * z * y


def _inverse_square(kx: np.ndarray, ky: np.ndarray, kz: np.ndarray) -> np.ndarray:
    squared = kx * kx + kz * kz + ky * ky
    return np.divide(1, squared, out=squared, where=squared > 0)


def _odd(transform: Transform, axis: int, k: np.ndarray) -> np.ndarray:
    """`k` without the Nyquist mode, which has no sign: an odd factor there would make the field complex."""
    grid = transform.grid
    return np.where(np.abs(k) * grid.boxsize[axis] / np.pi > grid.shape[axis] - 0.5, 0, k)


def _gradient(transform: Transform, axis: int, *k: np.ndarray) -> np.ndarray:
    return 1j * _odd(transform, axis, k[axis])


def _product(transform: Transform, i: int, j: int, *k: np.ndarray) -> np.ndarray:
    return k[i] * k[i] if i == j else _odd(transform, i, k[i]) * _odd(transform, j, k[j])
