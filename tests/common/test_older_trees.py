"""Under scikit-learn 1.10 or newer, the forests of tests/format_1 test the whole conversion."""

import numpy as np
import pytest

from common.model_files.older_trees import lack_categories, widened


@pytest.mark.parametrize(
    ("then", "now", "expected"),
    [
        ("1.9.1", "1.10.0", True),
        ("1.6.0", "2.0.0rc1", True),
        ("1.6.0", "1.9.1", False),
        ("1.10.0", "1.11.dev0", False),
        ("1.10.0", "1.9.1", False),
        ("unknown", "1.10.0", False),
    ],
)
def test_only_trees_from_before_the_change_are_converted_and_only_after_it(then, now, expected):
    assert lack_categories(then, now) == expected


def test_nodes_keep_their_values_and_learn_their_kind():
    old = [("left_child", "i8"), ("threshold", "f8")]
    new = np.dtype([old[0], ("left_cat_bitset", "u4", 2), old[1], ("split_kind", "i1")])
    nodes = widened(np.array([(1, 0.25), (-1, -2)], old), new)
    assert nodes["threshold"].tolist() == [0.25, -2]
    assert nodes["split_kind"].tolist() == [0, -1]
    assert not nodes["left_cat_bitset"].any()
