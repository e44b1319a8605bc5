"""What the text catalogues of Rockstar, Consistent Trees, AHF and Pinocchio say, or imply."""

import re
from collections.abc import Sequence

import numpy as np

from ..source import Column, Source
from ..units import read_length

_DECIMAL = r"([0-9]{1,9}\.?[0-9]{0,30}(?:e[-+]?[0-9]{1,2})?)"
_LISTED = re.compile(r"# *([0-9]{1,3})(?:- *([0-9]{1,3}))?\) ([^(]+)(\(.*\))?")
_PINOCCHIO_NAMES = {
    "group ID": "ID",
    "group mass": "mass",
    "number of particles": "npart",
    "final position": "{}",
    "comoving position": "{}",
    "initial position": "initial_{}",
    "velocity": "v{}",
}


def listed_labels(lines: Sequence[str]) -> list[str]:
    """From Pinocchio's comments, such as "# 6- 8) final position (Mpc/h)"; none without such a position."""
    labels: list[str] = []
    for first, last, words, unit in (m.groups("") for line in lines if (m := _LISTED.match(line))):
        if int(first) != len(labels) + 1:
            return []
        name = _PINOCCHIO_NAMES.get(words.strip()) or re.sub(r"\W+", "_", words.strip())
        if last and int(last) == int(first) + 2:
            labels += [(name if "{}" in name else name + "_{}").format(axis) + unit for axis in "xyz"]
        else:
            labels.append(name.replace("{}", "") + unit)
    return labels if any(re.match(r"x\b", label) for label in labels) else []


def add_halo_facts(source: Source, header: Sequence[str], first_cells: Sequence[str]) -> str | None:
    """Fill in the box, velocities and cosmology, and name the program. `first_cells` are of some rows."""
    text, names = "\n".join(header), {name.lower(): name for name in source.fields}

    def number(pattern: str, where: str = text) -> float | None:
        match = re.search(pattern.replace("{}", _DECIMAL), where, re.M)
        return float(match[1]) if match else None

    axes, scale = ["x", "y", "z"], None
    if names.keys() >= {"xc", "yc", "zc"} and any(name.startswith("host") for name in names):
        program, axes = "AHF", ["xc", "yc", "zc"]
        source.units |= {names[axis]: source.units.get(names[axis]) or "kpc/h" for axis in axes}
        source.redshift = number(r"\.z{}\.AHF_halos", source.name)
    elif not names.keys() >= set(axes):
        return None
    elif listed_labels(header):
        program, source.redshift = "Pinocchio", number("^# Group catalog for redshift {}")
    elif re.search("^#Full box size = ", text, re.M):
        program = "Consistent Trees"
        scales = {number("{}", cell) for cell in first_cells} if list(names)[0] == "scale" else {None}
        if len(scales) > 1:
            source.warnings.append(
                f"{source.name} holds haloes at several times: take one with --select (select), as in "
                f"'scale == {first_cells[0]}'"
            )
        scale = scales.pop() if len(scales) == 1 else None
    elif re.search("^#a = ", text, re.M) and re.search("^#Box size: ", text, re.M):
        program, scale = "Rockstar", number("^#a = {}")
    else:
        return None
    if scale:
        source.redshift = 1 / scale - 1
    source.omega_m = number("^#(?:Om|Omega_M) = {}") or None
    if side := number("^#(?:Full box size =|Box size:) {} Mpc/h"):
        source.units |= {names[axis]: source.units.get(names[axis]) or "Mpc/h" for axis in axes}
        size, _ = read_length(source.units[names[axes[2]]]) or (1.0, True)
        source.boxsize = np.full(3, side / size)
    if all(f"v{axis}" in names for axis in axes):
        source.velocities, source.velocity_unit = tuple(Column(names[f"v{axis}"]) for axis in axes), 1.0
    return program
