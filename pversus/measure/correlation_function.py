"""A correlation function, as users get it. No MPI."""

from dataclasses import dataclass

from ..data.correlation import MeasuredCorrelation
from ..output.correlation import save_correlation
from ..output.writing import PathLike, check_writable
from ..plots import plot_multipoles


@dataclass(frozen=True, eq=False)
class Correlation(MeasuredCorrelation):
    """A void–tracer or void–void correlation function ξ(s, μ), and its multipoles.

    Attributes:
        s_edges, s: The bins of separation and their middles, in Mpc/h or in void radii. A bin holds its
            lower edge.
        mu_edges: The bins of μ, the cosine between the pair and the line of sight, from −1 to 1.
        pairs, xi: The weighted pairs and ξ, with a row for each bin of s and a column for each of μ.
        ells, multipoles: The orders, and a row over s for each.
        covariance: Of the multipoles laid end to end, by jackknife; None if that was skipped.
        errors: The square roots of its diagonal, in the shape of `multipoles`.
        settings: `auto`, `scaled`, `los`, `radius_range`, `pair_with`, and the numbers of `voids` and of
            jackknife `regions`. After a cut at the median, `median_radius` has that of each catalogue.
        pair_counts: "dd", "dr", "rd" and "rr", each as (catalogue, s, μ). The first letter is the centres':
            voids or their randoms. In a box, all but "dd" are the pairs that are expected.
        normalisations: What each of those is divided by, for each catalogue.

    A value is NaN where it cannot be measured: without voids, or in a survey's bin without random pairs.
    """

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write `path`, a flat HDF5 file. Not collective: call it on one rank.

        An existing file is an error without `overwrite`. The file appears whole or not at all.
        """
        check_writable(path, overwrite, self._inputs)
        save_correlation(path, self)

    plot = plot_multipoles
