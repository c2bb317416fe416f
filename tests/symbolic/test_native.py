"""A class that is translated to machine code does what Python would."""

import numpy as np
import pytest

from workbench.base.arrays import Array
from workbench.symbolic.native import Native


class Slices(Native):
    first: int
    stop: int
    target: Array
    source: Array

    def add(self) -> int:
        self.target[1, self.first : self.stop] += 2.5 * self.source[2:]
        return 1


@pytest.mark.parametrize(("first", "stop"), [(0, 0), (3, 2), (0, 3), (1, 5), (2, 11)])
def test_a_slice_is_added_and_nothing_beside_it(first, stop):
    target, source = np.arange(36.0).reshape(3, 12), np.sqrt(np.arange(12.0))
    expected = target.copy()
    expected[1, first:stop] += 2.5 * source[2:][: max(stop - first, 0)]
    Slices(first=first, stop=stop, target=target, source=source).run("add")
    np.testing.assert_array_equal(target, expected)
