"""Writing binary Gadget files. `python tests/helpers/gadget_files.py SECONDS` fuzzes their reader."""

import gzip
import random
import resource
import signal
import struct
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from pversus import InputError
from pversus.inputs.catalogues.columns import select
from pversus.inputs.catalogues.discover import open_sources
from pversus.inputs.catalogues.reader import Reader


def write_gadget(stem, positions, velocities, box, *, pieces=1, gas=0, mass=1.0, redshift=0.5, **form):
    """Dark matter in the file's units, after `gas` particles in each piece. Their masses are 1, 2, 3...

    `form` may give the byte `order`, `labelled` for format 2, `real` as "f8", and `gadget4` for its header.
    """
    order, real = form.get("order", "<"), form.get("real", "f4")
    paths = [Path(f"{stem}.{n}" if pieces > 1 else stem) for n in range(pieces)]

    def record(data):
        return struct.pack(f"{order}I", len(data)) + data + struct.pack(f"{order}I", len(data))

    def block(label, data):
        name = record(label + struct.pack(f"{order}I", len(data) + 8)) if form.get("labelled") else b""
        return name + record(data) if data else b""

    for path, rows in zip(paths, np.array_split(np.arange(len(positions)), pieces), strict=True):
        counts, totals = [gas, len(rows), 0, 0, 0, 0], [gas * pieces, len(positions), 0, 0, 0, 0]
        masses, times = [0, mass, 0, 0, 0, 0], (1 / (1 + redshift), redshift)
        if form.get("gadget4"):
            header = struct.pack(f"{order}12q9di20x", *counts, *totals, *masses, *times, box, pieces)
        else:
            values = *counts, *masses, *times, *totals, pieces, box, 0.3, 0.7, 0.7
            header = struct.pack(f"{order}6I8d8x6I4xi4d96x", *values)
        arrays = {
            b"POS ": np.r_[np.full((gas, 3), box / 2), positions[rows]].astype(order + real),
            b"VEL ": np.r_[np.zeros((gas, 3)), velocities[rows]].astype(order + real),
            b"ID  ": np.r_[np.zeros(gas, int), rows + 1].astype(f"{order}u{real[1]}"),
            b"MASS": np.r_[1 : gas + 1, [] if mass else rows + 1].astype(order + real),
            b"U   ": np.ones(gas, order + real),
        }
        labels = reversed(arrays) if form.get("labelled") else arrays  # format 2 may have any order
        path.write_bytes(block(b"HEAD", header) + b"".join(block(n, arrays[n].tobytes()) for n in labels))
    return paths


def read(path, particle_type=None):
    """The positions, in the file's unit, and the velocities along z."""
    sources = open_sources([str(path)], particle_type)
    readers = [Reader.of(s, select(s, [], None, "data", False), 1.0).moving([], 2) for s in sources]
    batches = [batch for reader in readers for batch in reader.batches(0, reader.source.rows)]
    return np.concatenate([b.positions for b in batches]), np.concatenate([b.velocity for b in batches])


def survives_damage(rng, folder):
    """A random snapshot is read exactly. Returns whether it still is read once damaged."""
    for old in Path(folder).iterdir():
        old.unlink()
    rows, coin = rng.randrange(1, 9), lambda: rng.random() < 0.5
    positions, velocities = np.random.default_rng(rng.getrandbits(32)).random((2, rows, 3), np.float32)
    form = {
        "order": rng.choice("<>"),
        "real": rng.choice(["f4", "f8"]),
        "labelled": coin(),
        "gadget4": coin(),
    }
    layout = {"pieces": rng.randrange(1, 4), "gas": rng.randrange(3), "mass": rng.randrange(2), "redshift": 0}
    path = rng.choice(write_gadget(Path(folder, "snap"), positions, velocities, 1.0, **layout, **form))
    np.testing.assert_equal(read(path), (positions, velocities[:, 2]))

    data, cut_short = bytearray(path.read_bytes()), rng.random() < 0.2
    for _ in range(0 if cut_short else rng.randrange(1, 4)):
        at = rng.randrange(len(data) if coin() else 200) // 4 * 4
        extreme = rng.choice([b"\0" * 4, b"\xff" * 4, b"\xff\xff\xef\x7f", b"\0\0\0\x40", b"\1\0\0\0", b""])
        data[at : at + rng.choice([4, 4, 4, 0])] = extreme if coin() else rng.randbytes(4)
    data = data[: rng.randrange(len(data))] if cut_short else data
    path.write_bytes(gzip.compress(data) if rng.random() < 0.1 else data)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            found = read(path, None if cut_short else rng.choice(["1", "0,1"]))
    except InputError:
        return False
    if cut_short:  # only unused blocks can have gone
        np.testing.assert_equal(found, (positions, velocities[:, 2]))
    return True


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
    end, seed, accepted = time.monotonic() + float(sys.argv[1]), 0, 0
    with tempfile.TemporaryDirectory() as scratch:
        while time.monotonic() < end:
            signal.setitimer(
                signal.ITIMER_VIRTUAL, 2
            )  # a case that takes this much of a core ends the process
            try:
                accepted += survives_damage(random.Random(seed := seed + 1), scratch)
            except Exception as error:
                raise AssertionError(f"seed {seed}") from error
    print(f"{seed:,} snapshots read exactly; once damaged, {accepted:,} were read and the rest refused")
