"""The work on a survey's randoms that one finder leaves for the next."""

from ..parallel.kept import KeptWork


class SharedWork(KeptWork):
    """What the finders of one group of ranks can reuse, for the `surveys` sets of randoms last used.

    A summary is known by its files, and all else by the digests of the tracers that it is made from. So a
    finder gets the bits that it would have made itself. `has_betas` says that a mock may have several β.
    """

    def __init__(self, surveys: int, has_betas: bool = True) -> None:
        super().__init__(
            {
                # In memory. The search, the reconstruction and the pairs can each have weights of their own.
                "summary of the randoms": 6 * surveys,
                "points in the mask": 2 * surveys,  # for the voids' randoms and for the size function
                "pairs with the randoms": 1,  # the same for observed and reconstructed data
                # In TMPDIR.
                "mask and mean density": surveys,
                "sorted randoms": surveys,
                "pairs of the points in the mask": surveys,
                "randoms of the reconstruction": surveys,
                "contrast of the reconstruction": int(has_betas),  # the same at every β, as the next is
                "first step of the reconstruction": int(has_betas),
            }
        )
