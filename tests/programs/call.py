"""The ranks' side of `launch.on_ranks`."""

import pickle
import sys
from pathlib import Path

from mpi4py import MPI

folder = Path(sys.argv[1])
function, arguments = pickle.loads((folder / "call").read_bytes())
(folder / str(MPI.COMM_WORLD.rank)).write_bytes(pickle.dumps(function(*arguments)))
