"""From targets to a mask: optimize, discretize, map, retune, layout. `reanalyze` then judges the result."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from pipeline.context import Context
from pipeline.records.stage_results import Discretized, LaidOut, Mapped, Optimized, Retuned, StageResult
from pipeline.spec import Spec, Stage
from pipeline.stages.choose_family import draw_better_family
from pipeline.stages.discretize import discretize
from pipeline.stages.inputs import stage_inputs
from pipeline.stages.layout import layout
from pipeline.stages.map import map_atoms
from pipeline.stages.optimize import optimize

Made = TypeVar("Made", bound=StageResult)


@dataclass(frozen=True)
class Sequence:
    """Each stage asks for the one before it, so nothing runs that the last one doesn't need."""

    spec: Spec
    context: Context
    results: dict[Stage, Any]  # those restored from an earlier run; the new ones are added
    save: Callable[[Stage, StageResult], None]

    def optimized(self) -> Optimized:
        return self._stage("optimize", optimize)

    def discretized(self) -> Discretized:
        return self._stage("discretize", discretize, self.optimized)

    def mapped(self) -> Mapped:
        return self._stage("map", map_atoms, self.discretized)

    def retuned(self) -> Retuned:
        # Free patches need no sheet, so this stage gets the means to ask for one.
        return self._stage("retune", draw_better_family, lambda: self.mapped)

    def laid_out(self) -> LaidOut:
        return self._stage("layout", layout, self.retuned)

    def until(self, stage: Stage) -> StageResult:
        """That stage's result; or after Ctrl-C in a search, the best design so far."""
        steps: dict[Stage, Callable[[], StageResult]] = {
            "optimize": self.optimized,
            "discretize": self.discretized,
            "map": self.mapped,
            "retune": self.retuned,
            "layout": self.laid_out,
        }
        try:
            return steps[stage]()
        except _SearchInterrupted as interruption:
            return interruption.best

    def _stage(self, stage: Stage, function: Callable[..., Made], *before: Callable[[], Any]) -> Made:
        if stage not in self.results:
            earlier = [result() for result in before]
            made = function(stage_inputs(self.spec, stage), *earlier, self.context.announced(stage))
            if isinstance(made, Optimized | Retuned) and made.interrupted:
                raise _SearchInterrupted(made)
            self.save(stage, made)
            self.results[stage] = made
        return self.results[stage]


class _SearchInterrupted(Exception):
    def __init__(self, best: StageResult) -> None:
        self.best = best
