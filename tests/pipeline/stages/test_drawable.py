"""What no mask can draw is refused before the search, with what would mend it."""

import pytest
from front_configs import RETROREFLECTOR, write

import pipeline

CONSTRAINTS = 'constraints = ["lossless", "capacitive"]'


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([('"TE"', '"TM"'), ('"capacitive"', '"inductive"')], r"stack\[1\].*TE only; make it capacitive"),
        ([("power = 1.0", 'power = 1.0\npolarization = "both"')], r"target\[1\].*config's polarization"),
        (
            [(CONSTRAINTS, 'constraints = ["passive"]'), ("order = -1\npower = 1.0", "absorption = 1.0")],
            "process.sheet_resistance.*give a resistive film",
        ),
        ([(CONSTRAINTS, "steps = [[-0.001, 0.003]]")], r"stack\[1\].*has gain"),
        ([('"capacitive"', '"inductive"')], "cells.atoms.*needs strip"),
        ([("count = 6", 'count = 6\nisolation = "0 um"')], "cells.isolation.*at least min_gap"),
        ([("count = 6", 'count = 6\nisolation = "1 um"')], "cells.isolation.*widen it"),
        ([("count = 6", 'count = 6\nheight = "8 um"')], "no gap fits.*taller subcells"),
        ([("count = 6", 'count = 6\nheight = "5 mm"')], "cells.height.*would diffract"),
    ],
)
def test_refusals(tmp_path, changes, message):
    steps = []
    with pytest.raises(pipeline.InputError, match=message):
        pipeline.run(write(tmp_path, RETROREFLECTOR, *changes), jobs=1, progress=steps.append)
    assert not any("searching" in step for step in steps)


def test_a_given_profile_far_beyond_the_table_is_refused(tmp_path):
    path = write(
        tmp_path,
        RETROREFLECTOR,
        (CONSTRAINTS, "steps = [[0, 0.003], [0, 0.9]]"),
        ("= 6", '= 6\nheight = "200 um"'),
    )
    with pytest.raises(
        pipeline.InputError, match=r"stack\[1\].*can't be drawn: subcell 4 wants 0 \+ j900 mS"
    ):
        pipeline.run(path, jobs=1)
