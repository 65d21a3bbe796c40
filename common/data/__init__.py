"""The Dataset: examples, where their signals come from, and how they are divided into folds."""
