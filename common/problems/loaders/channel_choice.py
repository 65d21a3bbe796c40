"""Choose the channels of a model from those that each of its recordings has."""

import statistics
from collections.abc import Sequence

from common.data.given import listing
from common.errors import warn
from common.io.channels import parse


def usual_channels(offered: Sequence[tuple[str, ...]]) -> tuple[str, ...]:
    """Choose the set of channels that most recordings have."""
    usual = statistics.mode(map(frozenset, offered))
    return next(names for names in offered if frozenset(names) == usual)


def shared_channels(offered: Sequence[tuple[str, ...]]) -> tuple[str, ...]:
    """Choose the channels that all recordings have, if those are most of the usual ones."""
    usual = usual_channels(offered)
    shared = usual
    for names in set(offered):
        # A name that stands for one of the usual channels as it is spelt cannot serve another.
        respelt = {parse(name) for name in names if name not in usual}
        shared = tuple(name for name in shared if name in names or parse(name) in respelt)
    if 2 * len(shared) <= len(usual):
        return usual  # the recordings that lack them will be named
    kept = set(map(parse, shared))
    every = dict.fromkeys(name for names in offered for name in names if name not in shared)
    if others := [name for name in every if name in usual or parse(name) not in kept]:
        warn(
            f"Left out {listing(others)}, which not every recording has. The other "
            f"{len(shared)} channels are used."
        )
    return shared
