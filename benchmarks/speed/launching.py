"""What the benchmark drivers share."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[2] / "tests" / "helpers"))
from hosts import private_hosts as private_hosts

Ranks = int | list[str] | None
"""So many on this machine, or the command from `Hosts.mpiexec`, or no launcher at all."""


def launch(ranks: Ranks, *arguments: object, python: str = sys.executable, **variables: str) -> str:
    """The output of Python run on these ranks."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    if isinstance(ranks, int):
        ranks = [shutil.which("mpiexec", path=path) or "mpiexec", "-n", str(ranks)]
    command = [*(ranks or []), python, *map(str, arguments)]
    env = {**os.environ, **variables}
    return subprocess.run(
        command, check=True, stdout=subprocess.PIPE, text=True, timeout=3600, env=env
    ).stdout


def bench(ranks: Ranks, *arguments: object, **variables: str) -> dict:
    return json.loads(launch(ranks, "-m", "pversus", "bench", "--json", *arguments, **variables))
