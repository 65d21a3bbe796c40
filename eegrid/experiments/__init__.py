"""Stored runs: which of them can be ranked together, and the best cell among them."""
