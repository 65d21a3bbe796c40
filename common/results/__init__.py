"""Held-out predictions, their scores and intervals, the ranking, and the files that keep them."""
