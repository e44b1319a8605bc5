"""The file of a correlation function. It has no groups or scalars, so that every dataset can be sliced."""

from ..data.correlation import MeasuredCorrelation, pole_name
from .record import measurement_attributes
from .writing import PathLike, atomic, new_hdf5

FORMAT_VERSION = 1


def save_correlation(path: PathLike, measured: MeasuredCorrelation) -> None:
    """Local."""
    datasets = {name: getattr(measured, name) for name in ("s", "s_edges", "mu_edges", "pairs", "xi", "ells")}
    datasets |= dict(zip(map(pole_name, measured.ells), measured.multipoles, strict=True))
    datasets |= measured.pair_counts | measured._abundance
    datasets |= {f"{name}_norm": values for name, values in measured.normalisations.items()}
    if measured.covariance is not None:
        datasets.update(covmat=measured.covariance, hartlap=[measured._hartlap])
    attributes = measurement_attributes(measured.settings, measured._records, FORMAT_VERSION, path)
    with atomic(None, path) as temporary, new_hdf5(temporary) as file:
        file.attrs.update(attributes)
        file.update(datasets)
        for name in "s", "s_edges":
            file[name].attrs["units"] = "void radii" if measured.settings["scaled"] else "Mpc/h"
