"""Writing files in Abacus's layouts. Positions are in Mpc/h from the box's centre, velocities in km/s."""

import struct

import blosc
import numpy as np

BOX_SPEED = 2**14


def write_asdf(path, arrays, box, frame_bytes=2**22, **header):
    """Blocks of Blosc frames, or plain ones if `frame_bytes` is 0."""
    header = {"BoxSizeHMpc": box, "Redshift": 0.5, "Omega_M": 0.3, "VelZSpace_to_kms": BOX_SPEED} | header
    tree = "#ASDF 1.0.0\n%YAML 1.1\n%TAG ! tag:stsci.edu:asdf/\n--- !core/asdf-1.1.0\ndata:\n"
    for index, (name, array) in enumerate(arrays.items()):
        node = f"source: {index}, datatype: {array.dtype}, byteorder: little, shape: {list(array.shape)}"
        tree += f"  {name}: !core/ndarray-1.0.0 {{{node}}}\n"
    with open(path, "wb") as file:
        file.write(f"{tree}header: {header}\n...\n".encode())
        for array in arrays.values():
            data, codec = array.tobytes(), b"blsc" if frame_bytes else bytes(4)
            if frame_bytes:
                parts = (data[at : at + frame_bytes] for at in range(0, len(data), frame_bytes))
                frames = (blosc.compress(part, array.strides[0], 1, cname="zstd") for part in parts)
                data = b"".join(len(frame).to_bytes(4, "big") + frame for frame in frames)
            file.write(
                struct.pack(">4sHI4sQQQ16x", b"\xd3BLK", 48, 0, codec, len(data), len(data), array.nbytes)
            )
            file.write(data)
    return path


def write_compaso(path, positions, velocities, box, **options):
    """N counts the rows, and id is beyond what a float holds."""
    rows = np.arange(len(positions))
    arrays = {"x_L2com": np.float32(positions / box), "v_L2com": np.float32(velocities / BOX_SPEED)}
    return write_asdf(path, arrays | {"N": np.uint32(rows), "id": np.uint64(rows + 2**60)}, box, **options)


def write_rvint(path, positions, velocities, box, **options):
    places, speeds = np.int32(np.rint(positions / box * 1e6)), np.int32(np.rint(velocities * 2048 / 6000))
    return write_asdf(path, {"rvint": places * 4096 + speeds + 2048}, box, **options)


def write_pack9(path, positions, velocities, box, cells=8, **options):
    """A cell starts wherever a particle leaves the last one's. Velocities go in steps of 16.384/`cells`."""
    places = (positions / box + 0.5) * cells
    cell = np.int16(np.floor(places))
    numbers = np.int16(np.rint(np.hstack([places - cell - 0.5, velocities * cells / BOX_SPEED / 2]) * 2000))
    starts = np.flatnonzero(np.diff(cell, axis=0, prepend=-1).any(axis=1))
    heads = np.hstack([np.tile([4047, cells, 2], (len(starts), 1)), cell[starts]]) - 2000
    numbers = np.insert(numbers, starts, heads, axis=0) + 2048
    even, odd = numbers[:, 0::2], numbers[:, 1::2]
    records = np.stack([even // 16, even % 16 + odd // 256 * 16, odd % 256], axis=2).astype("i1")
    return write_asdf(path, {"pack9": records.reshape(-1, 9)}, box, **options)


WRITERS = {"CompaSO": write_compaso, "RVint": write_rvint, "pack9": write_pack9}
