"""How a pipeline's stored features are read for one source, where it needs more than their rows."""

from dataclasses import dataclass
from functools import cached_property

from common.cache.libraries import is_built_in
from common.data.source import Source
from common.hashing import digest, digest_of_numbers
from common.pipeline import Array
from common.pipeline.graph import EXAMPLE, Node, column_headings, in_order
from common.pipeline.places import Places


@dataclass(frozen=True, eq=False)
class Reading:
    """The places of a source's examples, and which of those a Dataset has.

    A step that sees its recording sees all examples of it, so the source may have more than that.
    """

    source: Source
    places: Places
    rows: Array  # the Dataset's, among the source's
    is_whole: bool  # whether a step behind the stored nodes needs whole recordings

    @cached_property
    def key(self) -> str:
        return digest(f"{self._names} {self._times} {digest_of_numbers(self.rows)}")

    def recipe_parts(self, node: Node) -> dict[str, str]:
        """Key what the steps up to a node can see of the places."""
        cells = {h: self.places.metadata[h].tolist() for h in column_headings([node])}
        parts = {"columns": digest(repr(cells))} if cells else {}
        if has_users_steps(node):
            parts |= {"subjects and recordings": self._names, "times": self._times}
        return parts | ({} if node.scope == EXAMPLE else {"times": self._times})

    @cached_property
    def _names(self) -> str:
        return digest(repr((self.places.subjects.tolist(), self.places.recordings.tolist())))

    @cached_property
    def _times(self) -> str:
        return digest(self.places.onsets_s.tobytes()) + digest_of_numbers(
            self.places.series, self.places.runs
        )


def has_users_steps(end: Node) -> bool:
    """Return whether a step gets its batch, and so its places, in code that is not eegrid's."""
    steps = (node.step for node in in_order([end]) if node.step)
    return not all(is_built_in(step) or hasattr(step, "wrapped") for step in steps)
