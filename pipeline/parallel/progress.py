"""Adds to a line of progress how much of a long map is done, and about how long the rest will take."""

import time
from collections.abc import Callable

Counter = Callable[[int, int], None]  # is told how many of how many items are done

_QUIET_SECONDS = 2.0  # a map that ends sooner needs no estimate


class ProgressLine:
    """The clock only ever shapes these words, never a result."""

    def __init__(self, show: Callable[[str], None], clock: Callable[[], float] = time.monotonic) -> None:
        self._show, self._clock = show, clock
        self._message, self._start = "", clock()

    def __call__(self, message: str) -> None:
        self._message = message
        self._show(message)

    def count(self, done: int, total: int) -> None:
        if done == 0:
            self._start = self._clock()
        elif done < total and (elapsed := self._clock() - self._start) > _QUIET_SECONDS:
            left = elapsed * (total - done) / done
            words = f"{left / 60:.0f} min" if left > 100 else f"{max(left, 1):.0f} s"
            self._show(f"{self._message} ({done} of {total}, about {words} left)")


def count_nothing(done: int, total: int) -> None:
    """The default counter."""
