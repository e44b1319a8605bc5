"""Two caps as one sample, against pairs counted with a k-d tree. Run it without a launcher."""

import argparse
import logging
from pathlib import Path

import numpy as np
from astropy.table import Table
from scipy.spatial import KDTree

from pversus import SphericalVoids, combine
from pversus.data.sky import to_cartesian
from pversus.measure.void_randoms import void_randoms

CAPS, WEIGHTS = ("NGC", "SGC"), {"pair_weights": "WEIGHT*WEIGHT_FKP", "random_pair_weights": "WEIGHT_FKP"}
NEAR, NMU, EACH = np.arange(8.0, 49, 8), 10, 3  # few pairs, since the tree is slow


def tree_pairs(centres: np.ndarray, tree: KDTree, weights: np.ndarray) -> np.ndarray:
    counts = np.zeros((len(NEAR) - 1, NMU))
    for centre in centres:
        rows = tree.query_ball_point(centre, NEAR[-1])
        offsets = tree.data[rows] - centre
        s = np.linalg.norm(offsets, axis=1)
        mu = offsets @ centre / (s * np.linalg.norm(centre))
        counts += np.histogram2d(s, mu, (NEAR, np.linspace(-1, 1, NMU + 1)), weights=weights[rows])[0]
    return counts


def weighed_terms(finder: SphericalVoids, files: list[Path]) -> np.ndarray:
    """DD, RD, DR and RR, normalised and then multiplied by the cap's voids times its tracers' weight."""
    voids = np.column_stack([finder.position, np.ones(len(finder.id))])
    with finder._sample({}) as sample:
        centres = voids[:, :3], void_randoms(sample, voids, EACH)[:, :3]
    terms, totals = [], []
    for table in map(Table.read, files):
        sky = np.column_stack([table[name] for name in ("RA", "DEC", "Z")]).astype(float)
        tree = KDTree(to_cartesian(sky, "redshift", finder._findings.distances), 64, balanced_tree=False)
        weights = np.array(table["WEIGHT"] * table["WEIGHT_FKP"], float)
        totals.append(weights.sum())
        terms += [tree_pairs(rows, tree, weights) / (len(rows) * totals[-1]) for rows in centres]
    return np.array(terms) * len(voids) * totals[0]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="of the survey workload")
    folder = parser.parse_args().folder
    logging.disable(logging.INFO)
    finders, summed = [], 0
    for cap in CAPS:
        files = [folder / f"mock_00_{cap}.fits", folder / f"randoms_{cap}.fits"]
        finders.append(SphericalVoids(files[0], "WEIGHT", files[1]))
        finders[-1].run_voidfinding()
        summed += weighed_terms(finders[-1], files)
    both, (dd, rd, dr, rr) = combine(finders), summed
    found = both.correlation(NEAR, nmu=NMU, void_randoms=EACH, jackknife=0, **WEIGHTS)
    difference = np.abs(found.xi - (dd - dr - rd + rr) / rr).max()
    print(f"{found.settings['voids']:,} voids; xi differs from the tree's by at most {difference:.1e}")

    far = both.correlation(np.arange(60, 201, 20), nmu=20, ells=0, void_randoms=EACH, **WEIGHTS)
    for s, monopole, error in zip(far.s, far.multipoles[0], far.errors[0], strict=True):
        print(f"s = {s:3.0f}: monopole {monopole:+.4f} +- {error:.4f}")
