"""Progress through the radii: a bar on a terminal, a line for each radius in a log."""

import logging
import time
from datetime import timedelta

from . import log


class Progress:
    def __init__(self, logger: logging.Logger, done: int, total: int) -> None:
        self._logger, self._first, self._total, self._start = logger, done, total, time.perf_counter()
        self._bar = None
        if logger.isEnabledFor(logging.INFO) and (stream := log.terminal()):
            from tqdm import tqdm

            layout = "{l_bar}{bar}| {n}/{total} radii, {remaining} left{postfix}"
            self._bar = tqdm(total=total, initial=done, file=stream, bar_format=layout, mininterval=0)

    def update(self, done: int, radius: float, spheres: int) -> None:
        if self._bar is not None:
            self._bar.set_postfix_str(f"R = {radius:g}, {spheres:,} spheres", refresh=False)
            self._bar.update()
            return
        left = (time.perf_counter() - self._start) / (done - self._first) * (self._total - done)
        self._logger.info(
            "Radius %g (%d/%d): %s spheres so far, %s left",
            *(radius, done, self._total, f"{spheres:,}", timedelta(seconds=round(left))),
        )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
