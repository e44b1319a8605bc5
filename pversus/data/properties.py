"""What is known of each void beyond its centre and radius."""

from dataclasses import dataclass

import numpy as np

BARYCENTRE_COLUMNS = "barycentre_x", "barycentre_y", "barycentre_z"


@dataclass(frozen=True, eq=False)
class Properties:
    """Each void's shape and contents, in the order of the catalogue. A void is the mesh nodes that it holds.

    Attributes:
        id: The voids' ids.
        barycentre: The mean position of the nodes, (N, 3), in Mpc/h; in a box, wrapped into it.
        ellipticity: 1 − (λ_min/λ_max)^¼, from the eigenvalues of the nodes' inertia tensor; 0 for a ball.
        n_cells, n_spheres: The numbers of its nodes, and of the spheres that were merged into it.
        n_tracers: The tracers whose nearest node it holds; None without tracers.
        mean_delta: Their weight over that expected there, less 1. For a ready mesh, the mean of its δ.
            None without either.

    A void that has lost every node to its neighbours keeps its centre, and has NaN for what is undefined.
    """

    id: np.ndarray
    barycentre: np.ndarray
    ellipticity: np.ndarray
    n_cells: np.ndarray
    n_spheres: np.ndarray
    n_tracers: np.ndarray | None
    mean_delta: np.ndarray | None

    @property
    def columns(self) -> dict[str, np.ndarray]:
        """All but `id` as the columns of a table, with the barycentre as three."""
        rest = {name: value for name, value in list(vars(self).items())[2:] if value is not None}
        return dict(zip(BARYCENTRE_COLUMNS, self.barycentre.T, strict=True)) | rest
