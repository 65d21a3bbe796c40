"""The engine, and the general problems `trials` and `labels`. It imports no method package."""
