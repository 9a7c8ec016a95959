"""The free-patch search: many starts on the quick model, then a polish on the full-wave one."""

from dataclasses import replace

from pipeline.context import Context
from pipeline.free_patches.generations import Generations
from pipeline.free_patches.polishing import PatchDesign, Polish
from pipeline.free_patches.settings import PatchSettings
from pipeline.spec import Spec


def search_patches(spec: Spec, period: float, context: Context, settings: PatchSettings) -> PatchDesign:
    """Patches for the targets, on the grid and within the rules. `period` lies on the grid.

    Ctrl-C keeps the best design so far, and is passed on if there is none yet.
    """
    generations = Generations(spec, period, settings, context)
    polished: list[Polish] = []
    try:
        generations.run()
        for candidate in generations.leaders()[: settings.most_polished]:
            promised = settings.disappointing * candidate.error + settings.negligible_error
            if any(polish.error_at_corners <= promised for polish in polished):
                break
            polished.append(Polish(candidate, settings, context))
            polished[-1].run()
    except KeyboardInterrupt:
        if not generations.pool:
            raise
        return replace(
            (polished or [Polish(generations.pool[0], settings, context)])[0].best, interrupted=True
        )
    return min(
        polished, key=lambda one: (max(one.best.standing.error, settings.comfortable), one.error_at_corners)
    ).best
