"""Make sure that the code which runs is the code which was keyed.

The user's code reaches a worker inside its job. eegrid's and the libraries' come from the disk, as
they were when the worker imported them, which need not be as they were when the keys were made.
"""

import pkgutil
from collections.abc import Sequence
from functools import cache

from common.cache import libraries
from common.cache.keys import Recipe, key_of_code
from common.own_code import changed_file

_extensions: dict[str, str] = {}  # the user's compiled modules, which cannot be imported again


def is_outdated() -> bool:
    return bool(changed_file()) or libraries.have_changed()


def assumed(recipes: Sequence[Recipe], kind: str) -> dict[str, str]:
    """Gather what some recipes take for granted of one kind, such as libraries' versions."""
    return {name: part for recipe in recipes for name, part in recipe.of_kind(kind).items()}


def differs_from(recipes: Sequence[Recipe]) -> str | None:
    """Say in what this process differs from the one that made some recipes, if it does."""
    remedy = "Give all of them the same environment, and restart Python."
    for name, keyed in assumed(recipes, "library").items():
        if (found := libraries.version(name)) != keyed:
            return f"A worker has {name} {found}, but this run has {keyed}. {remedy}"
    for name, keyed in assumed(recipes, "build").items():
        if libraries.build(name) != keyed:
            return f"A worker has another build of {name} than this run. {remedy}"
    for name, keyed in assumed(recipes, "extension").items():
        if _extensions.setdefault(name, keyed) != keyed:
            return f"A worker has an earlier build of {name}. {remedy}"
    for name, keyed in {n: k for recipe in recipes for n, k in recipe.all_borrowed.items()}.items():
        if _key_as_imported(name) != keyed:
            return (
                f"eegrid's {name.partition(':')[2]}, or something that it uses, has been changed "
                "in this program, and workers cannot see that. Restart Python, and make the change "
                "in a subclass or a step of your own."
            )
    return None


@cache
def _key_as_imported(name: str) -> str:
    return key_of_code(pkgutil.resolve_name(name))
