"""The inputs of the files in data/before-record and data/with-record."""

import numpy as np

SEARCH = "--boxsize 96 --nmesh 12 --radii 11 13 --void-delta -0.5"
TREATED = "--length-unit 0.5 --data-weights col4 --subsample 0.9 --q-par 1.1"
RECONSTRUCTED = "--reconstruct rsd --recon-args {'f':0.7,'bias':2,'los':'z'}"
PAIRS = "--s-edges 6 14 22 --nmu 6"


def write_inputs():
    """m0.npy to m2.npy, in units of 0.5 Mpc/h and with weights."""
    for seed in range(3):
        np.save(f"m{seed}.npy", np.random.RandomState(seed).uniform(0, [192, 192, 192, 2], (600, 4)))
