import numpy as np
import pytest
from scipy.optimize import brentq

from seculex_batch.lp.piecewise import PiecewiseLinear, breakpoint_search
from seculex_batch.lp.simplex.breakpoints import first_knot


def test_a_level_stretch_is_followed_to_its_end_and_no_further_than_the_last_stop():
    # The sum is 2t up to 1, stays 2 until 3, and is 2 + (t − 3) up to 5.
    segments = PiecewiseLinear(*np.array([[0.0, 3], [1, 5], [2, 1]])[..., None])
    assert breakpoint_search(segments, np.array([0, 1, 2, 3, 9.0])).tolist() == [0, 0.5, 3, 4, 5]


def test_many_segments_match_a_root_finder():
    rng = np.random.default_rng(0)
    start, span, slope = rng.random((3, 200, 50))
    height = rng.uniform(0.05, 0.95, 50) * (slope * span).sum(axis=0)
    found = breakpoint_search(PiecewiseLinear(start, start + span, slope), height)

    def above(t, lane):
        return slope[:, lane] @ np.clip(t - start[:, lane], 0, span[:, lane]) - height[lane]

    expected = [brentq(above, 0, 2, (lane,), xtol=1e-14) for lane in range(50)]
    assert found == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("height", "expected"),
    [(1, (1, 1)), (2.5, (2, 0.5)), (7, (2, 5)), (7.5, (4, 0.5)), (9, (np.inf, 1))],
)
def test_a_staircase_is_climbed_to_the_knot_that_reaches_the_height(height, expected):
    # It stands at 2 after the knot 1, at 7 after both at 2, and at 8 after the last.
    assert first_knot(np.array([4.0, 2, 1, 2]), np.array([1.0, 3, 2, 2]), 4, height) == expected
