"""What the benchmark drivers share."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path


def launch(ranks: int | None, *arguments: object, python: str = sys.executable) -> str:
    """The output of Python run on so many ranks, or without a launcher."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    launcher = [] if ranks is None else [shutil.which("mpiexec", path=path) or "mpiexec", "-n", str(ranks)]
    command = [*launcher, python, *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, timeout=3600).stdout


def bench(ranks: int, *arguments: object) -> dict:
    return json.loads(launch(ranks, "-m", "pversus", "bench", "--json", *arguments))
