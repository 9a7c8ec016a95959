"""The `retune` stage: designs the metal as equal subcells or as free patches, and keeps the better."""

from collections.abc import Callable
from dataclasses import replace

from pipeline.context import Context
from pipeline.records.stage_results import Mapped, Retuned
from pipeline.spec import Spec
from pipeline.stages.retune import retune


def draw_better_family(spec: Spec, mapped: Callable[[], Mapped], context: Context) -> Retuned:
    """`mapped` runs the sheet's stages, which only subcells need."""
    return replace(retune(spec, mapped(), context), reason="")
