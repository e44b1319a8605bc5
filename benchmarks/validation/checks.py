"""The checks that tracers fit their volume: false alarms, the smallest faults caught, and the cost."""

import argparse
import logging
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests" / "helpers"))
from surveys import Ball, Wedge, alone, lengths, lognormal_box, placed

from pversus import InputError
from pversus.mesh.occupied_nodes import NodeSample
from pversus.mocks import lognormal

Case = dict[str, Any]


def alarm(case: Case) -> str | None:
    """What `strict` refuses, and a plain run does not."""
    try:
        alone(**case, strict=True)
    except InputError as error:
        alone(**case)
        return str(error)
    return None


def box(side: float, density: float, seed: int, sigma: float = 1.6) -> np.ndarray:
    lognormal.FIELD_SIGMA = sigma
    return lognormal_box(side, seed, density)


def survey(tracers: np.ndarray, side: float, footprint: Wedge | Ball, rng: np.random.Generator) -> Case:
    data = footprint.select(placed(tracers, side, footprint)[0], rng)
    randoms = footprint.unclustered(10 * len(tracers) / side**3, int(rng.integers(2**31)))
    return {"data_positions": data, "random_positions": randoms, "cellsize": side / 48, "max_radius": 20}


def clean_cases(count: int) -> Iterator[Case]:
    """Boxes, then surveys. Some are in redshift space, weighted, or have tracers in tight haloes."""
    for seed in range(2 * count):
        rng = np.random.default_rng(seed)
        side, rows = np.exp(rng.uniform(*np.log([[100, 2e3], [1000, 1e5]])))
        side, rows = (side, rows) if seed < count else (max(side, 200), 4e3 + rows / 3)
        tracers = box(side, rows / side**3, seed, sigma=rng.uniform(0, 2.2))
        if seed % 3 == 0:
            tracers = tracers[::4].repeat(np.minimum(rng.zipf(2, len(tracers[::4])), 100), axis=0)
            tracers = (tracers + rng.normal(0, 0.5, tracers.shape)) % side
        if seed < count:
            tracers += (
                rng.laplace(0, 4, tracers.shape) * [[0, 0, 0], [0, 0, 1], [1, 1, 1], [0, 0, 0]][seed % 4]
            )
            weights = rng.lognormal(0, 1.5, len(tracers)) if seed % 5 == 0 else None
            yield {"data_positions": tracers, "data_weights": weights, "boxsize": side, "nmesh": 64}
            continue
        wedge = Wedge(side * rng.uniform(0.02, 0.5), 0.9 * side, fall=10 ** rng.uniform(0, 1.3))
        footprint = wedge if seed % 4 else Ball(side / 2.1)
        case = survey(tracers, side, footprint, rng)
        for kind in ("data", "random") if seed % 2 else ():
            case[f"{kind}_weights"] = 1 / (1 + 20 * footprint.completeness(case[f"{kind}_positions"]))
        yield case


def smallest(fault: Callable[[float], Case], largest: float) -> str:
    """By bisection, as a percentage."""
    low, high = 0.0, largest
    if not alarm(fault(high)):
        return f"over {100 * high:g}%"
    for _ in range(7):
        middle = (low + high) / 2
        low, high = (low, middle) if alarm(fault(middle)) else (middle, high)
    return f"{100 * high:.2g}%"


def smallest_faults(side: float) -> dict[str, str]:
    tracers = box(side, 5e-4, seed=1)
    whole = survey(
        tracers[:: 1 + 3 * (side > 500)], side, Wedge(0.4 * side, 0.9 * side), np.random.default_rng(1)
    )
    data, away = whole["data_positions"], np.abs(tracers / side - 0.47)
    ra, distance = np.arctan2(data[:, 1], data[:, 0]), lengths(data)

    def in_box(positions: np.ndarray) -> Case:
        return {"data_positions": positions, "boxsize": side, "cellsize": 4 if side < 500 else 8}

    def without_top(values: np.ndarray, share: float) -> Case:
        return {**whole, "data_positions": data[values < np.quantile(values, 1 - share)]}

    return {
        "lengths too large by": smallest(lambda e: in_box(tracers * (1 + e)), 0.4),
        "lengths too small by": smallest(lambda e: in_box(tracers * (1 - e)), 0.3),
        "a slab missing, of the box": smallest(lambda e: in_box(tracers[away[:, 0] > e / 2]), 0.2),
        "a cube missing, of the box": smallest(
            lambda e: in_box(tracers[away.max(1) > e ** (1 / 3) / 2]), 0.2
        ),
        "sky missing, of the data": smallest(lambda e: without_top(ra, e), 0.5),
        "redshifts missing, of the data": smallest(lambda e: without_top(distance, e), 0.5),
    }


def cost(case: Case, repeats: int) -> str:
    """The checks' own phase and the sampling of nodes, against the whole run."""
    take, spent, runs = NodeSample.take, [0.0], []

    def timed(*arguments: Any) -> None:
        start = time.perf_counter()
        take(*arguments)
        spent[0] += time.perf_counter() - start

    NodeSample.take = timed
    for _ in range(repeats):
        spent[0], start = 0.0, time.perf_counter()
        finder = alone(**case)
        finder.run_voidfinding()
        runs.append((time.perf_counter() - start, spent[0] + finder._mesh_seconds["checks"]))
    NodeSample.take = take
    run, checks = map(statistics.median, zip(*runs, strict=True))
    return f"{1000 * checks:.1f} ms of {run:.2f} s: {100 * checks / run:.2f}%"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["alarms", "faults", "cost"])
    parser.add_argument("--count", type=int, default=50, help="of clean boxes, and of clean surveys")
    args = parser.parse_args()
    logging.getLogger("pversus").setLevel(logging.ERROR)
    if args.what == "alarms":
        alarms = [
            f"case {i}: {text}" for i, case in enumerate(clean_cases(args.count)) if (text := alarm(case))
        ]
        print(*alarms, f"{len(alarms)} false alarms in {args.count} boxes and {args.count} surveys", sep="\n")
    elif args.what == "faults":
        for side in (200, 1000):
            print(f"side {side} Mpc/h:", *(f"  {k}: {v}" for k, v in smallest_faults(side).items()), sep="\n")
    else:
        for side, repeats in ((400, 9), (1000, 3)):
            tracers = box(side, 5e-4, seed=1)
            print(f"box of {side}:", cost({"data_positions": tracers, "boxsize": side}, repeats))
            case = survey(tracers, side, Wedge(0.4 * side, 0.9 * side), np.random.default_rng(1))
            print("survey in it:", cost({**case, "cellsize": 4, "max_radius": 61}, repeats))


if __name__ == "__main__":
    main()
