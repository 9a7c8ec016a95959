"""The numbers that steer retuning. Errors are in units of what each target allows, so 1 is just met."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RetuningSettings:
    # Budgets, in quick solves. One of more than `plain_subcells` counts in proportion.
    descent_solves: int = 150
    restart_solves: int = 400
    margin_solves: int = 40
    settling_solves: int = 30
    fallback_solves: int = 1500  # for all other designs and cells together
    plain_subcells: int = 20
    fewest_steps: int = 6  # of a descent, however large the solves

    # Errors at which a step ends, or is not taken.
    settled: float = 0.03
    close: float = 0.2
    ample: float = 0.4  # no balancing below this
    comfortable: float = 0.8  # if the process corners stay below this too, the margin is left alone
    good: float = 0.9  # no fallback below this; the rest is for the verdict's finer basis
    near_miss: float = 3.0  # balancing can't mend more
    hopeless: float = 20.0  # not worth anchoring

    # Descents. A step of 1 changes a susceptance or a size about e-fold.
    max_step: float = 0.35
    min_gain: float = 0.03  # of the cost; a descent that gains less over several steps has stalled
    probe_step: float = 0.05  # with the targets met, a descent ends once a step this long promises under
    worthwhile_gain: float = 0.3  # this share of the cost,
    worthwhile_power: float = 2e-4  # and under this much power
    minimax_exponent: float = 8.0
    # Any further error adds to a phase in first order, but to a power near its peak only in second.
    phase_priority: float = 4.0

    # Restarts from random sizes.
    most_parameters_restarted: int = 16
    restart_steps: int = 25
    restart_max_step: float = 1.0

    # The margin under process errors.
    margin_steps: int = 8  # of a round
    response_in_cost: float = 1.0  # the most that the response to errors weighs at the start of a round
    worthwhile_margin: float = 0.15  # a round that lowers the corners' error by a smaller share is the last
    power_for_margin: float = 0.002  # what may be given up as drawn, unless the config asks for a yield

    # Anchoring on the verdict's model.
    most_anchors: int = 4
    trusted_step: float = 0.1  # rectangles that move less than this need no new anchor
    worth_an_anchor: float = 0.15  # the gain in error for which a mask that is good is solved again
    worth_a_retry: float = 0.1  # the same for one that is not, as a share of its error
    few_shapes: int = 3  # distinct shapes are merged down to this many, as far as the targets allow,
    same_shape: float = 0.005  # and further where their parameters are this close
    lowering_step: float = 0.12  # of a parameter
    mending_steps: int = 14  # after shapes are lowered, merged or anchored
    most_merges_refused: int = 3
    rounding_damping: float = 1e-4  # of the largest curvature, while subcells make up for another's rounding

    # Other designs and cells.
    most_fallbacks: int = 12
    fallbacks_at_once: int = 2
    # How many ranks among the search's designs another cell counts as; fewer if no sheet met the targets.
    cell_ranks: tuple[float, float] = (1.6, 0.3)
    explained_by_loss: tuple[float, float] = (
        0.8,
        0.5,
    )  # the loss is over this share of the miss, and under this
    fallback_gain: float = 0.9  # one replaces the best so far below this share of its error


SETTINGS = RetuningSettings()
