import runpy

import pytest

import rcsd_planners as rp
from samples import EXAMPLES

hallway = runpy.run_path(EXAMPLES / "hallway.py")["hallway"]


@pytest.mark.parametrize("length", [6, *(pytest.param(length, marks=pytest.mark.slow) for length in (3, 9, 13, 25))])
def test_the_hallway_is_planned_as_well_as_by_hand(length):
    """Seeing agents all arrive when the farthest could. Blind ones walk to the far wall and back."""
    model = hallway(length=length)
    assert rp.solve(model, 1, planner="best_response").value == pytest.approx(10 * 0.99 ** (length + 1), rel=1e-9)
    blind = rp.solve(model, 1, planner="blind")
    assert blind.value >= 0.98 * 10 * 0.99 ** (2 * length)
    assert not blind.policy.reads_state()
