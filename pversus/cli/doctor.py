"""Report on MPI, the launcher, binding and the libraries, run a self-test, and measure rates for `plan`.

Launch it exactly as you would launch `find`, from the folder that the results will go to.
"""

import argparse

from ..errors import RankFailure
from .info import Lines, print_lines


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def run(args: argparse.Namespace) -> int:
    from ..doctor.facts import examine
    from ..doctor.rates import measure_rates
    from ..doctor.selftest import TESTS
    from ..log import setup_logging
    from ..parallel.launcher import check_launcher, launched_as
    from ..parallel.team import Team

    setup_logging("error")
    team = Team()
    speaks = team.is_root and (team.size > 1 or launched_as()[0] == 0)
    facts, warnings = examine(team)
    if speaks:  # at once, in case a test hangs
        print_lines([*facts, *(("warning", warning) for warning in warnings)])
    check_launcher(team)

    failed = False
    for name, test in TESTS.items():
        if speaks:
            print(f"self-test of {name}: ", end="", flush=True)
        try:
            with team.guard():
                problem = test(team)
        except RankFailure:
            problem = None  # the rank that failed says why
        except Exception as error:  # `guard` lets pass only what the other ranks know of
            problem = str(error)
        problems = [(rank, found) for rank, found in enumerate(team.allgather(problem)) if found]
        failed |= bool(problems)
        if speaks:
            print("FAILED on rank {}: {}".format(*problems[0]) if problems else "passed", flush=True)
    if not failed:
        with team.guard():
            rates = measure_rates(team)
        if speaks:
            print_lines(_describe(rates))
    return int(failed)


def _describe(rates: dict[str, float]) -> Lines:
    speed = f"{rates['core'] / 1e9:.3g}"
    flags, network = f"--core-speed {speed}", "not measured: launch on two nodes or more"
    if "network" in rates:
        rate, overlap = f"{rates['network'] / 1e9:.3g}", rates["overlap"]
        flags += f" --network-rate {rate} --network-overlap {overlap:.2f}"
        network = f"{rate} GB/s a node in an all-to-all exchange, which overlaps {overlap:.0%} with computing"
    return [
        ("cores", f"{speed} Gflop/s each in the search, with all ranks busy"),
        ("network", network),
        ("for plan", flags),
    ]
