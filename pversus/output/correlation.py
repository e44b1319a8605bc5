"""The file of a correlation function. victor slices everything in it, so it has no groups or scalars."""

from .._version import __version__
from ..data.correlation import MeasuredCorrelation, hartlap_factor, pole_name
from .record import record_text
from .writing import PathLike, atomic, new_hdf5

FORMAT_VERSION = 1


def save_correlation(path: PathLike, measured: MeasuredCorrelation) -> None:
    """Local."""
    datasets = {name: getattr(measured, name) for name in ("s", "s_edges", "mu_edges", "pairs", "xi", "ells")}
    datasets |= dict(zip(map(pole_name, measured.ells), measured.multipoles, strict=True))
    datasets |= measured.pair_counts | measured._abundance
    datasets |= {f"{name}_norm": values for name, values in measured.normalisations.items()}
    if measured.covariance is not None:
        factor = hartlap_factor(measured.settings["regions"], len(measured.covariance))
        datasets.update(covmat=measured.covariance, hartlap=[factor])
    attributes = {**measured.settings, "format_version": FORMAT_VERSION, "pversus_version": __version__}
    if any(isinstance(limit, str) for limit in attributes["radius_range"] or ()):
        attributes["radius_range"] = list(map(str, attributes["radius_range"]))
    attributes |= {name: record_text(record, path) for name, record in measured._records.items()}
    with atomic(None, path) as temporary, new_hdf5(temporary) as file:
        file.attrs.update({name: value for name, value in attributes.items() if value is not None})
        file.update(datasets)
        for name in "s", "s_edges":
            file[name].attrs["units"] = "void radii" if measured.settings["scaled"] else "Mpc/h"
