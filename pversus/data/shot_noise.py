"""The size below which voids may be spurious."""

import math


def spurious_radius(r_sep: float, void_delta: float, peaks: bool) -> float:
    """Shot noise alone makes smaller voids or peaks, by the fit of Findlay & Nadathur 2026."""
    spacing = r_sep * (4 * math.pi / 3) ** (1 / 3)
    return (3.6 + (-1.6 if peaks else 2.2) * void_delta) * spacing
