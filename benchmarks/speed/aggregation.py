"""The sorting and linking that rank 0 does alone, on as many made-up spheres as a large mesh gives.

python benchmarks/speed/aggregation.py [MILLIONS...]
"""

import sys
import time

import numpy as np

from pversus.data.spheres import SPHERE, order_of
from pversus.voids.merging import _RANK_STEP, void_ids

RANKS, CHILDREN = 1024, 0.3


def gathered(each: int) -> tuple[np.ndarray, np.ndarray]:
    """Every rank's spheres in order, with single-precision values, and parents among its earlier ones."""
    rng = np.random.default_rng(1)
    spheres = np.empty((RANKS, each), SPHERE)
    spheres["level"] = np.sort(19 - np.minimum(rng.geometric(0.3, spheres.shape), 19))
    spheres["value"] = (-0.8 - rng.exponential(0.02, spheres.shape)).astype(np.float32)
    spheres["cell"] = np.arange(spheres.size).reshape(spheres.shape)
    for own in spheres:
        own[...] = own[order_of(own)]
    parents = np.arange(RANKS)[:, None] * _RANK_STEP + (rng.random(spheres.shape) * np.arange(each)).astype(
        int
    )
    parents[(rng.random(spheres.shape) > CHILDREN) | (np.arange(each) == 0)] = -1
    return spheres.ravel(), parents.ravel()


for millions in map(float, sys.argv[1:] or (6, 49)):
    spheres, parents = gathered(each := int(millions * 1e6 / RANKS))
    start = time.perf_counter()
    order = order_of(spheres)
    spheres = spheres.take(order)
    voids = void_ids(parents, np.full(RANKS, each), order)
    seconds = time.perf_counter() - start
    print(f"{len(spheres):,} spheres in {len(np.unique(voids)):,} voids: {seconds:.1f} s")
