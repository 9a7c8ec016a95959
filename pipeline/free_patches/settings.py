"""What steers the free-patch search. Lengths are in resonant lengths, and errors in units of accept."""

from dataclasses import dataclass

from pipeline.free_patches.surroundings import Truncation

# The quick model is then within about 0.03 and 0.01 of the full-wave S.
_SEARCH_TRUNCATION = Truncation(along_field=4, across_field=3, along_y=2, orders_per_patch=4, harmonics_y=3)
_POLISH_TRUNCATION = Truncation(along_field=6, across_field=5, along_y=2, orders_per_patch=6, harmonics_y=5)


@dataclass(frozen=True)
class PatchSettings:
    """Budgets count quick solves of four patches at one illumination; `solve_cost` weighs other sizes."""

    search_truncation: Truncation = _SEARCH_TRUNCATION
    polish_truncation: Truncation = _POLISH_TRUNCATION
    search_density: float = 0.3  # of the samples in a range of angle or frequency

    # Starts
    pitches: tuple[float, ...] = (1.35, 1.1, 0.85, 0.62, 0.42)  # each gives a count to try
    most_patches_compared: int = 36  # in all sheets; beyond it only the two smallest counts are tried
    start_heights: tuple[float, float] = (0.5, 1.6)
    library_size: int = 60  # uniform cells that a local start picks from, times the sheets squared
    local_share: float = 0.6  # of the fresh starts; the others are random
    starts_per_library: int = 4
    fewest_libraries: int = 3  # each has its own height
    longest_mixed_row: int = 36  # patches; a longer one starts from cells that differ in one size alone,
    fine_library_size: int = 240  # and from this many
    longest_random_row: int = 10  # patches
    redrawn_share: float = 0.2  # of the coordinates, when a good design is shaken

    # A generation: every start takes a few steps as drawn, and the best go on under process errors.
    generation_budget: float = 1400
    fewest_starts: int = 8
    most_starts: int = 120
    first_steps: int = 12
    promoted_share: float = 0.15
    second_steps: int = 16
    search_budget: float = 32_000  # for all generations
    most_generations: int = 12
    patience: int = 4  # generations without gain; one is enough for a design that is confirmed
    patience_if_missed: int = 6
    confirming: float = (
        0.15  # another count or symmetry confirms the best if it comes this close to its error
    )
    least_gain: float = 0.04  # of the error
    negligible_error: float = 0.02
    count_exponent: float = (
        0.03  # errors are ranked times the count to this power: fewer patches are sturdier
    )
    kept_per_geometry: int = 2
    favoured: int = 4  # of the best designs, whose counts and symmetries get more starts

    # The finalists vary their height and thicknesses too.
    finalist_budget: float = 1500
    finalist_steps: int = 24
    most_finalists: int = 4

    # The polish, anchored on the full-wave model.
    most_polished: int = 3  # designs; another is tried only if the full-wave model disappoints
    disappointing: float = 1.25  # times the error that the quick model promised
    polish_steps: int = 14
    anchored_steps: int = 7
    first_radius: float = 0.15  # of a coordinate, around the first anchor
    shrinking: float = 0.4  # of that radius, after a step that gave less than it promised
    harmless: float = 0.015  # of the cost; a process error that adds less gets no corners
    most_anchors: int = 8
    most_illuminations: int = 40
    most_polish_cost: float = 60  # of one step on the search's model, for the polish to use its own
    most_on_medium_basis: int = 32  # patches times illuminations; more are anchored on the coarse one
    settled: float = 0.01  # a relative gain in error that isn't worth another anchor
    comfortable: float = 0.9  # above this error, margin against process errors is given up

    # Minimax is approached by a p-norm of the errors.
    search_exponent: float = 4.0
    polish_exponent: float = 16.0
    max_step: float = 0.6  # of a coordinate
    damping: float = 1e-2
    stall_gain: float = 5e-3  # of the cost, in six steps


def solve_cost(patches: int) -> float:
    """Of one quick solve with its derivatives, over that of four patches."""
    return 0.25 + patches / 12 + patches**2 / 40 + patches**3 / 8000
