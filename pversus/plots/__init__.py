"""Private: a file a picture. Each returns its axes. None is collective, and none needs a display."""

from .figures import save_figure
from .multipoles import plot_multipoles
from .profiles import plot_profiles
from .size_function import plot_size_function
from .slice import plot_slice
from .velocities import plot_velocities

__all__ = [
    "plot_multipoles",
    "plot_profiles",
    "plot_size_function",
    "plot_slice",
    "plot_velocities",
    "save_figure",
]
