"""What the problems with one label for each recording share."""

import difflib
from collections import Counter

from common.errors import warn
from common.io.numbers import natural_order
from common.problems.recordings import RecordingsTarget

_ALIKE = 0.88  # by difflib's measure
_MANY = 10  # recordings


class LabelTarget(RecordingsTarget):
    def classes(self) -> tuple[str, ...]:
        return tuple(sorted(self._labels(), key=natural_order))

    def warn_of_misspelt_labels(self, noun: str) -> None:
        labels = self._labels()
        for label in (label for label, count in labels.items() if count == 1):
            alike = difflib.get_close_matches(label, labels.keys() - {label}, 1, _ALIKE)
            if len(label) > 3 and alike:
                warn(f"One recording has the {noun} '{label}'. Did you mean '{alike[0]}'?")
            elif labels.total() >= _MANY:
                warn(f"Only one recording has the {noun} '{label}', which makes it a class.")

    def _labels(self) -> Counter[str]:
        return Counter(str(each.listed.label) for each in self.known)
