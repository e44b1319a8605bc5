"""The work on a survey's randoms that one finder leaves for the next."""


class SharedWork:
    """What the finders of one group of ranks can reuse, for the `surveys` sets of randoms last used."""

    def __init__(self, surveys: int) -> None:
        self.surveys = surveys
