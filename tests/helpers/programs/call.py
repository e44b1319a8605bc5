"""The ranks' side of `launch.on_ranks`."""

import pickle
import sys
from pathlib import Path

from mpi4py import MPI

folder = Path(sys.argv[1])
sys.path.insert(0, (folder / "home").read_text())
function, arguments = pickle.loads((folder / "call").read_bytes())
(folder / str(MPI.COMM_WORLD.rank)).write_bytes(pickle.dumps(function(*arguments)))
