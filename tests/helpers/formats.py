"""Writing the same tracers in every format and spelling, and reading them back on each rank."""

import gzip
import logging
from pathlib import Path
from typing import NamedTuple

import h5py
import hdf5plugin
import numpy as np
from astropy.io import fits
from astropy.table import Table

from pversus import InputError
from pversus.data.tracers import CHUNK_ROWS
from pversus.inputs.catalogues.opening import open_catalogue
from pversus.inputs.formats import text
from pversus.log import logger
from pversus.parallel.team import Team

BOX = 128.0
KPC, MPC = 3.085678e21, 3.085678e24


def tracers(rows=1003, seed=0):
    """Multiples of 1/8, which every format and unit here holds exactly."""
    return np.random.default_rng(seed).integers(0, 8 * BOX, (rows, 3)) / 8


def sky(rows=1003):
    generator = np.random.default_rng(1)
    ra, dec, z = (generator.integers(*limits, rows) for limits in ((0, 2880), (-720, 720), (1, 512)))
    return np.c_[ra / 8, dec / 8, z / 1024]


def npy(path, array):
    np.save(path, array)
    return path


def table(path, units=None, **columns):
    Table(columns, units=units).write(path)
    return path


def xyz(positions, names="xyz"):
    return dict(zip(names, positions.T, strict=True))


def hdf5(path, **datasets):
    with h5py.File(path, "w") as file:
        for name, values in datasets.items():
            file[name.replace("__", "/")] = values
    return path


def gzipped(path):
    packed = Path(f"{path}.gz")
    packed.write_bytes(gzip.compress(path.read_bytes(), 1))
    return packed


def lines(path, positions, head="", row="{} {} {}", end="\n", encoding="utf-8", edit=str, tail=""):
    body = [edit(row.format(*values, i=index)) for index, values in enumerate(positions.tolist())]
    path.write_bytes((head + "\n".join(body) + "\n" + tail).replace("\n", end).encode(encoding))
    return path


def snapshot(stem, parts, *, box=BOX, groups=None, header=None, kind=1, masses=None, **storage):
    """One piece for each array of `parts`, in the file's own unit."""
    paths = [Path(f"{stem}.{n}.hdf5" if len(parts) > 1 else f"{stem}.hdf5") for n in range(len(parts))]
    only = np.arange(6) == kind
    for index, (path, part) in enumerate(zip(paths, parts, strict=True)):
        with h5py.File(path, "w") as file:
            file.create_group("Header").attrs.update(
                {
                    "BoxSize": box,
                    "NumFilesPerSnapshot": len(parts),
                    "NumPart_ThisFile": (only * len(part)).astype(np.int32),
                    "NumPart_Total": (only * sum(map(len, parts))).astype(np.uint32),
                    "MassTable": only * (0.0 if masses else 2.5),
                    "Time": 1.0,
                    **(header or {}),
                }
            )
            for name, attributes in (groups or {}).items():
                file.create_group(name).attrs.update(attributes)
            if len(part):
                file.create_dataset(f"PartType{kind}/Coordinates", data=part, **storage)
                if masses:
                    file[f"PartType{kind}/Masses"] = masses[index]
    return paths


def gadget(stem, parts, **options):
    return snapshot(stem, parts, groups={"Parameters": {"UnitLength_in_cm": MPC}}, **options)


def swift(stem, positions, masses=None, h=0.5):
    """Three pieces in Mpc, and the virtual file that links them, which comes first."""
    masses = np.full(len(positions), 7.0) if masses is None else masses
    groups = {"Units": {"Unit length in cgs (U_L)": [3.08567758e24]}, "Cosmology": {"h": [h]}}
    options = {"box": np.full(3, BOX / h), "groups": groups}
    parts = np.array_split(positions / h, 3)
    pieces = snapshot(stem, parts, masses=np.array_split(masses, 3), **options)
    (whole,) = snapshot(stem, [positions], masses=[masses], header={"Virtual": [1]}, **options)
    with h5py.File(whole, "a") as file:
        for name in ("PartType1/Coordinates", "PartType1/Masses"):
            layout, start = h5py.VirtualLayout(file[name].shape, "f8"), 0
            for piece, part in zip(pieces, parts, strict=True):
                shape = (len(part), *layout.shape[1:])
                layout[start : start + len(part)] = h5py.VirtualSource(piece.name, name, shape)
                start += len(part)
            del file[name]
            file.create_virtual_dataset(name, layout)
    return [whole, *pieces]


def fits_columns(path, *columns, kind=fits.BinTableHDU):
    kind.from_columns([fits.Column(name, form, array=values) for name, form, values in columns]).writeto(path)
    return path


def binary_formats(folder, p):
    """The arguments of `open_catalogue` that give the tracers `p`, by the name of the case."""
    records = np.rec.fromarrays([p[:, 2], np.arange(len(p)), *p.T[:2]], names="Z,id,x,Y")
    thirds = np.array_split(p, 3)
    for number, part in zip((1, 2, 10), thirds, strict=True):
        npy(folder / f"part{number}.npy", part)
    with open(folder / "v3.npy", "wb") as file:
        np.lib.format.write_array(file, np.rec.fromarrays([*p.T, p[:, 0]], names="x,y,z,δ"), (3, 0))
    fits.PrimaryHDU(p).writeto(folder / "image.fits")
    scaled = fits_columns(folder / "scaled.fits", *((n, "J", c * 8 - 80) for n, c in xyz(p).items()))
    for number in "123":
        fits.setval(scaled, f"TSCAL{number}", value=0.125, ext=1)
        fits.setval(scaled, f"TZERO{number}", value=10, ext=1)
    wide = fits_columns(
        folder / "wide.fits",
        ("NAME", "7A", ["galaxy"] * len(p)),
        ("Z", "E", p[:, 2]),
        ("FLAGS", "11X", np.ones((len(p), 11), bool)),
        ("SPECTRUM", "PE()", [np.ones(n % 3) for n in range(len(p))]),
        ("y", "D", p[:, 1]),
        ("MAG", "5E", np.ones((len(p), 5))),
        ("X", "E", p[:, 0]),
    )
    in_kpc = {"box": BOX * 1000, "header": {"UnitLength_in_cm": KPC}}
    tng = snapshot(folder / "tng", [thirds[0] * 1000, p[:0], thirds[1] * 1000, thirds[2] * 1000], **in_kpc)
    quijote = [np.float32(part * 1000) for part in thirds]
    without_h = {"Parameters": {"UnitLength_in_cm": MPC, "Hubble": 50.0, "HubbleParam": 1.0}}
    virtual = swift(folder / "swift", p)
    cases = {
        "npy": npy(folder / "plain.npy", p),
        "npy, big-endian single": npy(folder / "big.npy", p.astype(">f4")),
        "npy, Fortran order": npy(folder / "fortran.npy", np.asfortranarray(p)),
        "npy, half precision": npy(folder / "half.npy", p.astype("f2")),
        "npy, integers": {"positions": npy(folder / "int.npy", np.int16(p * 8)), "length_unit": 0.125},
        "npy, kpc/h": {"positions": npy(folder / "kpc.npy", p * 1000), "length_unit": "kpc/h"},
        "npy, structured": npy(folder / "records.npy", records),
        "npy, version 3": folder / "v3.npy",
        "npy, vector field": npy(folder / "vector.npy", np.rec.fromarrays([p], [("Position", "f4", 3)])),
        "npy, gzip": gzipped(folder / "plain.npy"),
        "glob": str(folder / "part*.npy"),
        "list that repeats a file": [folder / "part1.npy", folder / "part*.npy"],
        "list of mixed formats": [
            folder / "part1.npy",
            table(folder / "second.fits", **xyz(thirds[1])),
            npy(folder / "none.npy", p[:0]),
            lines(folder / "third.txt", thirds[2]),
        ],
        "FITS": table(folder / "plain.fits", **xyz(p, "XYZ")),
        "FITS, other columns": wide,
        "FITS, gzip": gzipped(wide),
        "FITS, scaled integers": scaled,
        "FITS, TUNIT": fits_columns(folder / "unit.fits", ("POS", "3D", p * 1000)),
        "FITS, ASCII table": fits_columns(
            folder / "ascii.fits", *((n, "D25.17", c) for n, c in xyz(p).items()), kind=fits.TableHDU
        ),
        "FITS, image": folder / "image.fits",
        "FITS, named columns": {"positions": table(folder / "abc.fits", **xyz(p, "abc")), "columns": "A B C"},
        "Gadget-4": gadget(folder / "g4", [p])[0],
        "Gadget-4, one piece's name": gadget(folder / "g4s", thirds)[1],
        "Gadget-4, stem": folder / "g4s",
        "Gadget-4, without h": snapshot(folder / "noh", [p * 2], box=BOX * 2, groups=without_h)[0],
        "Gadget-4, stars": {"positions": gadget(folder / "stars", [p], kind=4)[0], "particle_type": "stars"},
        "Gadget-4, unit overridden": {
            "positions": gadget(folder / "wrong", [p * 1000], box=BOX * 1000)[0],
            "length_unit": "kpc/h",
        },
        "TNG, a piece without the type": tng[1],
        "TNG, glob": folder / "tng.*.hdf5",
        "Quijote": snapshot(folder / "quijote", quijote, box=BOX * 1000, **hdf5plugin.Blosc())[0],
        "SWIFT, virtual": virtual[0],
        "SWIFT, piece": virtual[2],
        "SWIFT, virtual and pieces": folder / "swift*",
        "HDF5, only dataset": hdf5(folder / "one.h5", anything=p),
        "HDF5, three columns": hdf5(folder / "three.h5", **xyz(p, ["gal__X", "gal__Y", "gal__Z"]), k=[1, 2]),
        "HDF5, compound": hdf5(folder / "compound.h5", galaxies=records),
        "HDF5, named dataset": {
            "positions": hdf5(folder / "two.h5", halos__pos=p, randoms__pos=tracers(2000)),
            "columns": ["/halos/pos"],
        },
    }
    fits.setval(cases["FITS, TUNIT"], "TUNIT1", value="kpc/h", ext=1)
    return _as_arguments(cases)


def text_formats(folder, p):
    def commas(line):
        return line.replace(".", ",")

    spellings = {
        "blanks": {},
        "aligned": {"row": "  {:10.3f}{:10.3f}{:10.3f}  "},
        "commented header": {"head": "# made by a simulation\n# x y z\n# in Mpc/h\n"},
        "comment of three words": {"head": "# my galaxy catalogue\n"},
        "header in another order": {"head": "#ID Z Y X\n", "row": "{i} {2} {1} {0}"},
        "header with units": {
            "head": "# x [kpc/h] y [kpc/h] z [kpc/h]\n",
            "row": "{:.3f}e3 {:.3f}e3 {:.3f}e3",
        },
        "commas": {"head": "x,y,z\n", "row": "{},{},{}"},
        "commas and blanks": {"head": "X, Y, Z\n", "row": "{}, {}, {}"},
        "closing commas": {"head": "x,y,z\n", "row": "{},{},{},"},
        "quoted": {"head": '"name","x","y","z"\n', "row": '"NGC {i}, #2","{}","{}","{}"'},
        "pandas index": {"head": ",x,y,z\n", "row": "{i},{},{},{}"},
        "pandas numbers": {"head": "0,1,2\n", "row": "{},{},{}"},
        "semicolons": {"head": "x;y;z\n", "row": "{};{};{}"},
        "tabs": {"head": "name\tx\ty\tnote\tz\n", "row": "NGC {i}\t{}\t{}\t\t{}"},
        "runs of tabs": {"row": "{}\t\t{}\t\t{}"},
        "title rows": {
            "head": "Snapshot 4 at z = 0.5\nOur best mock\n\nx y z\nMpc/h Mpc/h Mpc/h\n--- --- ---\n"
        },
        "title without header": {"head": "Galaxies;;\n;;\n", "row": "{};{};{}"},
        "row count first": {"head": f"{len(p)}\n"},
        "blank rows": {"head": "\n\nx,y,z\n\n", "row": "{},{},{}\n,,\n \n# note", "tail": "\n\n"},
        "closing comments": {"row": "{} {} {} # row {i}"},
        "BOM and CRLF": {"head": "x,y,z\n", "row": "{},{},{}", "encoding": "utf-8-sig", "end": "\r\n"},
        "CR": {"head": "x y z\n", "end": "\r"},
        "UTF-16": {"head": "x\ty\tz\tn\n", "row": "{}\t{}\t{}\tਅĀ", "encoding": "utf-16", "end": "\r\n"},
        "UTF-16, big-endian, no mark": {"head": "x y z\n", "encoding": "utf-16-be"},
        "Latin-1": {"head": "# Universität\nx y z n\n", "row": "{} {} {} é", "encoding": "latin-1"},
        "decimal commas": {"head": "x;y;z\n", "row": "{};{};{}", "edit": commas},
        "decimal commas and blanks": {"edit": commas},
        "decimal commas, quoted": {"head": "x,y,z\n", "row": '"{}","{}","{}"', "edit": commas},
        "Fortran": {"row": "{:.9E} {:.9E} {:.9e}", "edit": lambda s: s.replace("E", "D").replace("e", "d")},
        "stray padding": {"head": "x,y,z\n", "row": "{}\u200b,+{}, {},"},
    }
    cases = {
        f"text, {name}": lines(folder / f"text{number}.txt", p, **options)
        for number, (name, options) in enumerate(spellings.items())
    }
    cases["text, gzip"] = gzipped(cases["text, UTF-16"])
    cases["text, no last newline"] = folder / "open.txt"
    cases["text, no last newline"].write_text(cases["text, blanks"].read_text().rstrip())
    cases["text, columns by number"] = {
        "positions": lines(folder / "numbered.txt", p, row="{i} {} {} {} 7"),
        "columns": ["col2", "col3", "4"],
    }
    cases["ECSV"] = table(folder / "table.ecsv", id=np.arange(len(p)), **xyz(p))
    cases["ECSV, units"] = table(folder / "unit.ecsv", dict.fromkeys("xyz", "kpc"), **xyz(p * 1000))
    return _as_arguments(cases)


def _as_arguments(cases):
    return {name: case if isinstance(case, dict) else {"positions": case} for name, case in cases.items()}


class PerRank(NamedTuple):
    """An argument that differs between the ranks."""

    values: list


class Read(NamedTuple):
    """What one rank read."""

    positions: np.ndarray
    weights: np.ndarray | None
    radial: str | None
    boxsize: np.ndarray | None
    log: str


class Transcript(logging.Handler):
    def __init__(self):
        super().__init__()
        self.text = ""
        logger.setLevel(logging.INFO)
        logger.addHandler(self)

    def emit(self, record):
        self.text += f"{record.levelname}: {record.getMessage()}\n"


def read_all(cases):
    """On each rank: a Read or an error message for every case."""
    text.PAGE_BYTES = 3001  # so that small files have many pages, cut at odd bytes
    team, transcript, results = Team(), Transcript(), {}
    for name, case in cases.items():
        transcript.text = ""
        arguments = {key: v.values[team.rank] if isinstance(v, PerRank) else v for key, v in case.items()}
        try:
            catalogue = open_catalogue(team, **arguments)
            count = catalogue.tracers.summary.count
        except InputError as error:
            results[name] = str(error)
            continue
        chunks = list(catalogue.tracers.read())
        for positions, weights in chunks:
            assert positions.flags.c_contiguous and positions.dtype in (np.dtype("=f4"), np.dtype("=f8")), (
                name
            )
            assert len(positions) <= CHUNK_ROWS and (weights is not None) == catalogue.tracers.weighted, name
            assert weights is None or (weights.flags.c_contiguous and weights.dtype == np.float64), name
        positions = np.concatenate([np.empty((0, 3), "f4"), *(chunk.positions for chunk in chunks)])
        weights = np.concatenate([[], *(c.weights for c in chunks)]) if catalogue.tracers.weighted else None
        assert team.sum(len(positions)) == count, name
        results[name] = Read(positions, weights, catalogue.radial, catalogue.boxsize, transcript.text)
    return results


def joined(results, name):
    """The ranks' reads of one case as one, with rank 0's log."""
    parts = [result[name] for result in results]
    assert not isinstance(parts[0], str), f"{name}: {parts[0]}"
    weights = None if parts[0].weights is None else np.concatenate([part.weights for part in parts])
    return parts[0]._replace(positions=np.concatenate([part.positions for part in parts]), weights=weights)
