"""For tests that compare routes on tiny surveys, where spreading points over the mask takes the most time."""

from unittest import mock


def few_mask_points():
    """A context in which the voids' randoms are drawn from a sixteenth of the usual points."""
    return mock.patch("pversus.measure.depths._FEWEST_SAMPLES", 2**13)
