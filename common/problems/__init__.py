"""A problem says how to load a Dataset, fold it and score it. These are the general ones."""
