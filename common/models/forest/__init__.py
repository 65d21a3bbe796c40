"""Random forests and extra trees that equal scikit-learn's, tree for tree, and grow faster.

`fitting` lays out the `table`, and gives each tree its seed and its sample. `growing` builds one
tree, and asks `best_split`, `random_split` or `weighted_split` to divide each node. `trees` holds
the result, and predicts with it. Only `parameters` and `trees` do without numba.
"""
