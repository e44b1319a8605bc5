"""`SphericalVoids`. It inherits its attributes, measurements and plots from the modules beside it."""

from .spherical_voids import SphericalVoids

__all__ = ["SphericalVoids"]
