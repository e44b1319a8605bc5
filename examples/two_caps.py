"""Write mocks of a small survey with two caps, and simulation boxes, whose bias and growth rate are known.

    data_NGC.fits, data_SGC.fits, data.txt    one more mock, to stand for the data, and its table for a batch
    mock_00_NGC.fits, ..., mocks.txt          the mocks, and their table
    randoms_NGC.fits, randoms_SGC.fits        11 and 16 randoms for each galaxy
    box_0_galaxies.fits, box_0_matter.fits    a periodic box in real space; the galaxies have velocities

Galaxies and matter move in the Zel'dovich approximation, at z = 0.5 in a flat universe with Ωm = 0.31. The
galaxies have a linear bias of 2 and the growth rate is 0.76, so β = 0.38. σ8 at that redshift is 0.62. A cap
has RA, DEC, the observed redshift Z, a WEIGHT that undoes its incompleteness, and WEIGHT_FKP.

It needs the `fits` extra, and replaces no file.
"""

import argparse
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from astropy.table import Table
from scipy import fft, integrate, ndimage

REDSHIFT, OMEGA_M, SIGMA8, GROWTH_RATE, BIAS = 0.5, 0.31, 0.62, 0.76, 2.0
REDSHIFT_RANGE = 0.44, 0.56
DENSITY, MATTER_DENSITY = 1e-3, 4e-3  # in (h/Mpc)³; the first is the peak of n(z)
CELL, DAMPING = 6.0, 3.0  # in Mpc/h: the linear field's mesh, and the Gaussian that smooths it
MARGIN = 100.0  # between a cap and its periodic image
FKP_POWER = 1e4


@dataclass(frozen=True)
class Cap:
    name: str
    ra: float  # of its centre, which is on the equator
    width: float  # in degrees, of both RA and Dec
    randoms: int  # for each galaxy


def expansion(z: np.ndarray | float, omega_m: float = OMEGA_M) -> np.ndarray:
    return np.sqrt(omega_m * (1 + z) ** 3 + 1 - omega_m)


REDSHIFTS = np.linspace(0, 1, 2001)
DISTANCES = 2997.92458 * integrate.cumulative_trapezoid(1 / expansion(REDSHIFTS), REDSHIFTS, initial=0)
NEAR, FAR = np.interp(REDSHIFT_RANGE, REDSHIFTS, DISTANCES)


def power_shape(k: np.ndarray) -> np.ndarray:
    """With the transfer function of Bardeen, Bond, Kaiser and Szalay."""
    q = k / 0.17
    polynomial = 1 + 3.89 * q + (16.1 * q) ** 2 + (5.46 * q) ** 3 + (6.71 * q) ** 4
    return k**0.965 * (np.log1p(2.34 * q) / (2.34 * q)) ** 2 / np.sqrt(polynomial)


@cache
def spectrum(shape: tuple[int, ...]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The factor from white noise to the linear δ, and those from δ to each component of Ψ."""
    k = np.geomspace(1e-4, 30, 4000)
    top_hat = 3 * (np.sin(8 * k) - 8 * k * np.cos(8 * k)) / (8 * k) ** 3
    variance = integrate.trapezoid(power_shape(k) * (k * top_hat) ** 2, k) / (2 * np.pi**2)
    frequencies = fft.fftfreq(shape[0], CELL), fft.fftfreq(shape[1], CELL), fft.rfftfreq(shape[2], CELL)
    vector = np.meshgrid(*(2 * np.pi * along for along in frequencies), indexing="ij", sparse=True)
    k = np.maximum(np.sqrt(sum(along**2 for along in vector)), 1e-9)
    amplitude = SIGMA8 * np.sqrt(power_shape(k) / variance / CELL**3) * np.exp(-0.5 * (k * DAMPING) ** 2)
    return amplitude.astype("f4"), [(1j * along / k**2).astype("c8") for along in vector]


class Box:
    """A linear density field and its displacements, in a periodic box with a corner at the origin."""

    def __init__(self, shape: tuple[int, ...], rng: np.random.Generator) -> None:
        amplitude, gradients = spectrum(shape)
        modes = fft.rfftn(rng.standard_normal(shape, "f4")) * amplitude
        self.rng, self.sides = rng, CELL * np.array(shape)
        self.delta = fft.irfftn(modes, shape)
        self.psi = [fft.irfftn(modes * gradient, shape) for gradient in gradients]

    def tracers(self, density: float, bias: float) -> tuple[np.ndarray, np.ndarray]:
        """Their positions, and how far they have moved. The move itself adds 1 to their bias."""
        rate = np.exp((bias - 1) * self.delta)
        counts = self.rng.poisson(rate * (density * CELL**3 / rate.mean()))
        cells = np.unravel_index(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape)
        start = np.array(cells) + self.rng.uniform(-0.5, 0.5, (3, counts.sum()))
        psi = np.column_stack(
            [ndimage.map_coordinates(p, start, order=1, mode="grid-wrap") for p in self.psi]
        )
        return (start.T * CELL + psi) % self.sides, psi


def corners(cap: Cap) -> tuple[np.ndarray, np.ndarray]:
    """Of the smallest box round the cap, once that is turned to lie on the x axis."""
    half = np.radians(cap.width / 2)
    across = FAR * np.sin(half)
    return np.array([NEAR * np.cos(half) ** 2, -across, -across]), np.array([FAR, across, across])


def observe(cap: Cap, position: np.ndarray, rng: np.random.Generator, is_complete: bool) -> Table:
    """Cut points of the peak density to the cap and its n(z)."""
    distance = np.linalg.norm(position, axis=1)
    ra, dec = np.degrees([np.arctan2(position[:, 1], position[:, 0]), np.arcsin(position[:, 2] / distance)])
    depth = (distance - NEAR) / (FAR - NEAR)
    share = np.exp(-1.5 * (depth - 0.4) ** 2)
    completeness = np.ones(len(dec)) if is_complete else 0.9 + 0.1 * np.cos(dec / 2)
    inside = (np.maximum(abs(ra), abs(dec)) < cap.width / 2) & (depth > 0) & (depth < 1)
    seen = inside & (rng.random(len(ra)) < share * completeness)
    columns = {
        "RA": (ra + cap.ra) % 360,
        "DEC": dec,
        "Z": np.interp(distance, DISTANCES, REDSHIFTS),
        "WEIGHT": 1 / completeness,
        "WEIGHT_FKP": 1 / (1 + FKP_POWER * DENSITY * share),
    }
    return Table({name: values[seen].astype("f4") for name, values in columns.items()})


def galaxies(cap: Cap, rng: np.random.Generator) -> Table:
    low, high = corners(cap)
    shape = tuple(fft.next_fast_len(int((side + MARGIN) / CELL), real=True) for side in high - low)
    box = Box(shape, rng)
    position, psi = box.tracers(DENSITY, BIAS)
    position += (low + high - box.sides) / 2
    sight = position / np.linalg.norm(position, axis=1, keepdims=True)
    position += GROWTH_RATE * np.sum(psi * sight, axis=1, keepdims=True) * sight
    return observe(cap, position, rng, is_complete=False)


def randoms(cap: Cap, rng: np.random.Generator) -> Table:
    low, high = corners(cap)
    count = round(0.9 * cap.randoms * DENSITY * np.prod(high - low))  # 0.9 is the mean completeness
    return observe(cap, rng.uniform(low, high, (count, 3)), rng, is_complete=True)


def write_survey(folder: Path, table: str, names: list[str], caps: list[Cap], seed: list[int]) -> None:
    rows = ["name region file random"]
    for number, name in enumerate(names):
        rng = np.random.default_rng([*seed, number])
        for cap in caps:
            galaxies(cap, rng).write(folder / f"{name}_{cap.name}.fits")
            rows.append(f"{name} {cap.name} {name}_{cap.name}.fits randoms_{cap.name}.fits")
    (folder / table).write_text("\n".join(rows) + "\n")


def write_box(stem: Path, side: float, rng: np.random.Generator) -> None:
    box = Box((round(side / CELL),) * 3, rng)
    position, psi = box.tracers(DENSITY, BIAS)
    velocity = psi * GROWTH_RATE * 100 * expansion(REDSHIFT) / (1 + REDSHIFT)
    columns = np.hstack([position.astype("f4") % np.float32(side), velocity.astype("f4")])
    Table(columns, names=["X", "Y", "Z", "VX", "VY", "VZ"]).write(f"{stem}_galaxies.fits")
    matter = box.tracers(MATTER_DENSITY, bias=1)[0]
    Table(matter.astype("f4") % np.float32(side), names=["X", "Y", "Z"]).write(f"{stem}_matter.fits")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="a new or empty one")
    parser.add_argument("--mocks", type=int, default=30, help="(default: %(default)s)")
    parser.add_argument("--boxes", type=int, default=1, help="(default: %(default)s)")
    parser.add_argument("--boxsize", type=float, default=480, help="in Mpc/h (default: %(default)s)")
    parser.add_argument("--width", type=float, default=16, help="of the NGC, in degrees (default: 16)")
    parser.add_argument("--seed", type=int, default=1, help="(default: %(default)s)")
    args = parser.parse_args()
    if args.boxsize <= 0 or args.boxsize % CELL or not 0 < args.width <= 60 or args.seed < 0:
        parser.error(f"--boxsize must be a multiple of {CELL:g}, --width up to 60, and --seed not negative")
    if min(args.mocks, args.boxes) < 0 or args.folder.is_file():
        parser.error("--mocks and --boxes cannot be negative, and the folder cannot be a file")
    args.folder.mkdir(parents=True, exist_ok=True)
    if any(args.folder.iterdir()):
        sys.exit(f"{args.folder} is not empty: name a new folder")
    caps = [Cap("NGC", 180, args.width, randoms=11), Cap("SGC", 0, 0.75 * args.width, randoms=16)]
    rng = np.random.default_rng([args.seed, 0])
    for cap in caps:
        randoms(cap, rng).write(args.folder / f"randoms_{cap.name}.fits")
    write_survey(args.folder, "data.txt", ["data"], caps, [args.seed, 1])
    write_survey(args.folder, "mocks.txt", [f"mock_{n:02}" for n in range(args.mocks)], caps, [args.seed, 2])
    for number in range(args.boxes):
        write_box(args.folder / f"box_{number}", args.boxsize, np.random.default_rng([args.seed, 3, number]))


if __name__ == "__main__":
    main()
