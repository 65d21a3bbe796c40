"""The engine, and the general problems `trials` and `labels`. It imports no method package."""

from common import own_code as own_code  # it must see the sources before any of them is imported
