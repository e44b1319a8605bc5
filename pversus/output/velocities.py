"""The file of velocity profiles. Like a correlation's, it has no groups or scalars."""

from ..data.velocities import MeasuredVelocities
from .record import measurement_attributes
from .reopening import open_own
from .writing import PathLike, atomic, new_hdf5

FORMAT_VERSION = 1
MARKER = "dispersion"
_UNITS = {"r": "Mpc/h", "r_edges": "Mpc/h", "radial": "km/s", "dispersion": "km/s", "pairs": "tracer weights"}


def save_velocities(path: PathLike, measured: MeasuredVelocities) -> None:
    """Local."""
    attributes = measurement_attributes(measured.settings, measured._records, FORMAT_VERSION, path)
    with atomic(None, path) as temporary, new_hdf5(temporary) as file:
        file.attrs.update(attributes)
        for name, unit in _UNITS.items():
            file[name] = getattr(measured, name)
            file[name].attrs["units"] = unit


def describe_velocities(path: PathLike) -> list[tuple[str, str]]:
    """The lines of `pversus info`, but for those of the records."""
    with open_own(path, "file of velocity profiles", MARKER, FORMAT_VERSION) as file:
        known, edges = dict(file.attrs), file["r_edges"][()]
    voids = f"{known['voids']:,}"
    if "radius_range" in known:
        voids += ", with radii from {} to {}".format(*known["radius_range"])
    return [
        ("format", f"pversus velocity profiles, version {known['format_version']}"),
        ("shells", f"{len(edges) - 1}, from {edges[0]:g} to {edges[-1]:g} Mpc/h"),
        ("voids", voids),
        ("line of sight", "({:g}, {:g}, {:g})".format(*known["los"])),
    ]
