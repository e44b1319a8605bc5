"""Timing cases against each other on a machine whose speed drifts."""

import json
from collections.abc import Callable

import numpy as np
from launching import Ranks, launch

Cases = dict[str, Callable[[], dict]]


def in_turn(cases: Cases, repeats: int) -> list[dict[str, dict]]:
    # In both orders, since a case finds the memory of the one before it still warm.
    orders = list(cases), list(reversed(cases))
    return [{name: cases[name]() for name in orders[turn % 2]} for turn in range(repeats)]


def seconds_of(runs: list[dict[str, dict]], name: str, key: str = "seconds") -> np.ndarray:
    return np.array([run[name][key] for run in runs])


def ratio(first: np.ndarray, second: np.ndarray) -> str:
    """Of the totals, with the standard error of the pairs."""
    error = (first / second).std(ddof=1) / np.sqrt(len(first)) if len(first) > 1 else np.nan
    return f"{first.sum() / second.sum():.2f} ± {error:.2f}"


def other_bench(command: str, ranks: Ranks, *arguments: object, **variables: str) -> dict:
    """`launching.bench`, with the `pversus` command of another installation."""
    return json.loads(launch(ranks, "bench", "--json", *arguments, python=command, **variables))
