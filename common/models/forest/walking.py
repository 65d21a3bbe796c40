"""The compiled loop that sends examples down a forest's trees."""

import numpy as np

from common.compiled.jit import compiled
from common.pipeline import Array


@compiled(allocates=False)
def add_leaves(
    roots: Array,
    feature: Array,
    threshold: Array,
    target: Array,
    missing_left: Array,
    shares: Array,
    examples: Array,
    sums: Array,
) -> None:
    """Add to each example's `sums` the shares in its leaves, in the order of the trees."""
    for root in roots:
        for row in range(len(examples)):
            node = np.uint64(root)
            while feature[node] >= 0:
                value = examples[row, np.uint64(feature[node])]
                is_left = value <= threshold[node] or (np.isnan(value) and missing_left[node])
                node += np.uint64(1 if is_left else target[node])
            for label in range(sums.shape[1]):
                sums[row, label] += shares[np.uint64(target[node]), label]
