"""Iterative FFT reconstruction (Burden, Percival & Howlett 2015). Every function is collective."""

from collections.abc import Iterator
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from ..data.tracers import Chunk, Tracers
from ..fft.transform import Transform
from ..mesh.clouds import assign_clouds, read_clouds, readable
from ..mesh.options import Reconstruction
from .contrast import check_strays, share_within
from .grid import spanned_volume
from .spool import spooled

_ITERATIONS = 3


def reconstruct(
    transform: Transform, settings: Reconstruction, data: Tracers, randoms: Tracers | None
) -> tuple[Tracers, Tracers | None]:
    """The data and the randoms at their new positions."""
    transform.team.log.info("Reconstruction: %s", settings)
    with transform.team.meter.phase("reconstruction"):
        psi = displacement(transform, settings, data, randoms)

        def moved(tracers: Tracers, field: str) -> Iterator[Chunk]:
            for positions, weights in tracers.chunks():
                parts = [
                    part - shifts(read_clouds(transform, psi, part), part, settings, field)
                    for part in np.array_split(positions, 4)  # reading takes 300 bytes a tracer
                ]
                yield Chunk(np.concatenate(parts, dtype=transform.dtype), weights)

        data = spooled(data, moved(data, settings.field))
        if randoms is not None and "disp" in settings.field:
            randoms = spooled(randoms, moved(randoms, "disp"))
    return data, randoms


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


def displacement(
    transform: Transform, settings: Reconstruction, data: Tracers, randoms: Tracers | None
) -> list[np.ndarray]:
    """The three components of Ψ, for `read_clouds`."""
    if randoms is None:
        spectrum = _box_spectrum(transform, settings, data)
    else:
        spectrum = _survey_spectrum(transform, settings, _survey_contrast(transform, settings, data, randoms))
    transform.multiply(spectrum, _inverse_square)
    psi = []
    for axis in range(3):
        planes = transform.inverse(spectrum, factor=partial(_gradient, transform, axis))
        if axis == 2:
            del spectrum  # the last component takes its place
        psi.append(readable(transform, planes))
    return psi


def _betas(settings: Reconstruction) -> list[float]:
    beta = settings.f / settings.bias
    return [beta / (1 + beta)] + [beta] * (_ITERATIONS - 1)


def _box_spectrum(transform: Transform, settings: Reconstruction, data: Tracers) -> np.ndarray:
    """With one line of sight, the iterations never leave Fourier space."""
    assert settings.los is not None
    los = settings.los
    mass, _ = assign_clouds(transform, data)
    mean = transform.team.sum(int(mass.sum())) / int(transform.grid.nmesh.prod())
    planes = (plane / mean - 1 for plane in mass)
    del mass  # it goes with the last plane, before the spectrum takes its place
    spectrum = transform.forward(planes)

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
    transform: Transform, settings: Reconstruction, data: Tracers, randoms: Tracers
) -> np.ndarray:
    team, grid = transform.team, transform.grid
    smooth = partial(_gaussian, settings.smoothing_radius)

    def shares(mass: np.ndarray) -> Iterator[np.ndarray]:
        """Planes in units of the mean weight over the mesh."""
        mean = team.sum(int(mass.sum())) / int(grid.nmesh.prod())
        return (plane / mean for plane in mass)

    planes = transform.inverse(transform.forward(shares(assign_clouds(transform, randoms)[0])), factor=smooth)
    with team.agreed():
        delta = np.empty((transform.plane_count, *grid.shape[1:]), transform.dtype)
    for x, plane in enumerate(planes):
        delta[x] = plane
    # A hundredth of a random a cell, unless the cells are so fine that this would empty the survey.
    least = min(
        0.01 / randoms.summary.count, 0.1 * grid.cell_volume / spanned_volume(randoms.summary, grid.cellsize)
    )
    least *= int(grid.nmesh.prod())

    mass, _ = assign_clouds(transform, data)
    check_strays(team, data, *(share_within(team, m, (p <= least for p in delta)) for m in (mass, delta)))
    planes = shares(mass)
    del mass
    for plane, found in zip(delta, transform.inverse(transform.forward(planes), factor=smooth), strict=True):
        plane[...] = np.where(plane > least, (found / np.maximum(plane, least) - 1) / settings.bias, 0)
    return delta


def _survey_spectrum(transform: Transform, settings: Reconstruction, observed: np.ndarray) -> np.ndarray:
    grid, slab = transform.grid, transform.slab
    xs, y, z = (
        (grid.corner[axis] + np.arange(grid.shape[axis]) * grid.cellsize[axis]).astype(transform.dtype)
        for axis in range(3)
    )
    with transform.team.agreed():
        real = observed.copy()
    for beta in _betas(settings) if settings.f else ():
        potential = transform.forward(real)
        transform.multiply(potential, _inverse_square)
        real[...] = 0
        for i, j in combinations_with_replacement(range(3), 2):
            planes = transform.inverse(potential, factor=partial(_product, transform, i, j))
            for total, x, plane in zip(real, xs[slab], planes, strict=True):
                r = x, y[:, None], z
                plane *= r[i] * r[j] * (1 if i == j else 2)
                total += plane
        del potential
        across = y[:, None] * y[:, None] + z * z
        for total, x, plane in zip(real, xs[slab], observed, strict=True):
            total[...] = plane - beta * total / np.maximum(x * x + across, 1e-20)
    return transform.forward(real)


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
