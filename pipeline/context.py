"""What a stage may use beyond the spec and the design: a folder, the cores, and a line of progress."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

# Applies a picklable function to each item; results come in the items' order.
ParallelMap = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]


def serial_map(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    return [function(item) for item in items]


def _stay_silent(message: str) -> None:
    """The default for `progress`."""


@dataclass(frozen=True)
class Context:
    folder: Path | None = None  # a staging folder, whose files become the outputs when the run ends
    parallel_map: ParallelMap = serial_map
    progress: Callable[[str], None] = _stay_silent

    def announced(self, stage: str) -> "Context":
        """Says that a stage begins, and puts its name before each of its lines."""
        self.progress(stage)
        return replace(self, progress=lambda message: self.progress(f"{stage}: {message}"))
