"""Making the transform of a mesh, once it is known to fit."""

import numpy as np

from ..cluster.sizing import require_memory
from ..data.grid import Grid
from ..fft.lines import default_radices, fast_size
from ..fft.transform import Transform
from ..fft.wisdom import measured_plans
from ..parallel.team import Team


def new_transform(
    team: Team, grid: Grid, dtype: np.dtype, use_wisdom: bool, packed: bool = False, **workload: bool
) -> Transform:
    """On the team's threads. `workload` is as `require_memory` takes it. Collective."""
    threads = team.threads.count
    require_memory(team, grid, dtype, packed=packed, **workload)
    team.log.info("Mesh: %s; %d rank(s) of %d thread(s)", grid, team.size, threads)
    if team.size > grid.shape[0]:
        team.log.warning("%d ranks own no plane: use fewer ranks and more threads", team.size - grid.shape[0])
    for n in sorted(set(grid.shape)):
        if n > 64 and default_radices(n) is None:
            slow = f"a side of {n} cells has a large prime factor, which is slow"
            team.log.warning("%s: nmesh %d or %d would be faster", slow, fast_size(n, -2), fast_size(n))
    with team.meter.phase("planning"):
        plans = measured_plans(team, grid.shape, dtype) if use_wisdom else None
        return Transform(team, grid, dtype, threads, plans, packed=packed)
