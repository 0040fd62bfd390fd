import numpy as np
import pytest

from seculex_batch.batch import first_equal
from seculex_batch.grid.limits import Envelopes, worst


def test_products_are_equal_only_if_every_value_is():
    # The last product differs from the first by far less than the key's rounding.
    huge, small = np.array([[1e20, 2e20, 1e20, 1e20]]), np.array([[1.0, 1, 1, 2]])
    assert first_equal([huge, small, np.ones((2, 1))], 4).tolist() == [0, 1, 0, 3]
    assert first_equal([np.ones((2, 1))], 3).tolist() == [0, 0, 0]


def test_the_tests_check_shapes():
    with pytest.raises(TypeError, match="upper is not"):
        Envelopes(np.zeros((2, 3)), np.zeros((4, 3)))
    with pytest.raises(TypeError, match="excess is not"):
        worst(np.zeros((2, 3, 4)))
