"""What a command returns, and prints under `--json`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from common.errors import InputError
from eegrid.reporting.verdict import figure

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

    from common.results.findings import Findings
    from common.results.ranking import Ranking
    from eegrid.experiments.experiment import Experiment


def no_tasks() -> dict[str, int]:
    return {"computed": 0, "cached": 0, "failed": 0}


@dataclass(frozen=True, repr=False)
class Outcome:
    """What a command found and wrote. Under `--json`, the command line prints the same.

    Attributes
    ----------
    results : list of dict
        A row for each cell that succeeded, with `pipeline` and `classifier`. After
        cross-validation the rows are ranked, and have a `score` with its `low` and `high`.
    tasks : dict
        How many tasks were `computed`, found `cached` and `failed`; in a dry run, also how many
        are `pending`.
    files : list of Path
        What was written, or reused, as output.
    tables : list of dict
        The problem's own tables, each with a `title`, `headers` and `rows`.
    failures : list of dict
        A row for each cell that failed, with its `error` and `traceback`.
    data : dict
        How many `recordings`, `subjects`, `examples` and `channels` were used, what was
        `left_out` and why, how many were `dropped` of each subject and class, and the `warnings`
        about the data.
    chance : dict or None
        After a ranking: the `score`, `low` and `high` of the best rule that ignores the signal.
    chosen : dict or None
        The same for what to expect of the leader on new data, corrected for its having been picked.
        It is the figure to report.
    diagnostic : dict or None
        With two classes: the `positive` one, and the leader's `sensitivity`, `specificity` and
        `balanced_accuracy`, each with a `score`, a `low` and a `high`.
    controls : list of dict
        The `name`, `score`, `low`, `high` and `at_chance` of each control that was made.
    permutation : dict or None
        The `p_value` of a permutation test, and the best cell's `scores` in its shuffles.
    learning_curve : list of dict
        The leader's `score`, `low` and `high` for each `size` of training set.
    unfinished : list of dict
        After a budget or a stop: the `pipeline` and `classifier` of each cell that is not ranked,
        and its `state`. It is "dropped" after its first `folds`, or else "untried".
    estimate : dict
        In a dry run with a budget: the `seconds` that the pending tasks should take, and how many
        `tasks` and `fits` were timed for that.
    """

    results: list[dict[str, Any]]
    tasks: dict[str, int]
    files: list[Path] = field(default_factory=list)
    tables: list[dict[str, Any]] = field(default_factory=list)
    failures: list[dict[str, Any]] = field(default_factory=list)
    data: dict[str, Any] = field(default_factory=dict)
    chance: Mapping[str, Any] | None = None
    chosen: Mapping[str, Any] | None = None
    diagnostic: Mapping[str, Any] | None = None
    controls: list[dict[str, Any]] = field(default_factory=list)
    permutation: Mapping[str, Any] | None = None
    learning_curve: list[dict[str, Any]] = field(default_factory=list)
    unfinished: list[dict[str, Any]] = field(default_factory=list)
    estimate: dict[str, float] = field(default_factory=dict)

    def to_frame(self) -> "pandas.DataFrame":
        """Give the `results` as a table, with a column for each measure and subject.

        Returns
        -------
        pandas.DataFrame
            pandas must be installed; eegrid does not need it otherwise.
        """
        try:
            import pandas
        except ImportError:
            raise InputError("to_frame needs pandas. Install it: pip install pandas") from None
        return pandas.DataFrame(list(map(flat_row, self.results)))

    def predictions(self, rank: int = 1) -> dict[str, Any]:
        """Give a ranked cell's out-of-fold predictions, with one entry for each held-out example.

        Parameters
        ----------
        rank : int, default 1
            The cell's place in the ranking.

        Returns
        -------
        dict of str to ndarray
            `probabilities` has a column for each of `classes`. `true` and `predicted` hold the
            classes' names, and `target`, `group`, `fold`, `example` and `onset_s` say which example
            each is. For a Dataset, the examples are in its order. Where the labels are numbers,
            `true` and `predicted` hold those, and there are no classes and no probabilities.
        """
        from eegrid.reporting.notebook import arrays_of

        ranked = self._experiment().ranked
        if not 1 <= rank <= len(ranked):
            raise InputError(f"There is no rank {rank}: the ranking has {len(ranked)} cell(s).")
        return arrays_of(ranked[rank - 1].cell.held_out)

    def figures(self) -> dict[str, "Figure"]:
        """Draw the figures of a ranking's report, or those of an explanation.

        Returns
        -------
        dict of str to matplotlib.figure.Figure
            Each figure by its title. A notebook shows one that ends a cell.
        """
        from eegrid.reporting.notebook import figures_of

        return figures_of(self.held.get("explained") or self._experiment())

    @property
    def held(self) -> dict[str, Any]:
        """What it keeps for `predictions`, `figures` and a notebook, and leaves out of JSON."""
        return dict(vars(self).get("_held", {}))

    def holding(self, **more: Any) -> Self:
        vars(self)["_held"] = self.held | more
        return self

    def ranked_as(self, experiment: "Experiment") -> Self:
        """Make a copy that has an experiment's verdict, its predictions and its figures."""
        if (ranking := experiment.ranking) is None:
            return self
        return self.judged(ranking, experiment.findings).holding(experiment=experiment)

    def judged(self, ranking: "Ranking", findings: "Findings") -> Self:
        """Make a copy that has a ranking's verdict."""
        names = "diagnostic", "controls", "permutation", "learning_curve", "unfinished"
        checks = {name: getattr(findings, name) for name in names}
        judged = replace(self, chance=ranking.chance, chosen=ranking.chosen, **checks)
        return judged.holding(findings=[findings])

    def _experiment(self) -> "Experiment":
        if "experiment" not in self.held:
            raise InputError("Only a ranking has that. Use the outcome of cross_validate().")
        experiment: Experiment = self.held["experiment"]
        return experiment

    def __repr__(self) -> str:
        parts = [f"{len(self.results)} result(s)", f"{len(self.files)} file(s)"]
        if self.chosen and self.chance:
            chosen, chance = (figure(each["score"]) for each in (self.chosen, self.chance))
            leader = f"{self.results[0]['pipeline']:.60} with {self.results[0]['classifier']:.40}"
            parts.insert(1, f"led by {leader}, chosen {chosen}, chance {chance}")
        failures = [f"{len(self.failures)} failure(s)"] if self.failures else []
        return f"<Outcome: {'; '.join([*parts, *failures])}>"

    def _repr_html_(self) -> str:
        from eegrid.reporting.notebook import html_of

        return html_of(self, self.held.get("page"), self.held.get("findings", []))


def flat_row(row: Mapping[str, Any]) -> dict[str, Any]:
    """Give a ranking's row a column for each measure and each subject. Others stay as they are."""
    if "measures" not in row:
        return dict(row)
    return {
        **{name: value for name, value in row.items() if not isinstance(value, dict)},
        "chosen": row["chosen"] and row["chosen"]["score"],
        **row["measures"],
        **{f"score {n}": s for n, s in (row["subjects"] or row["targets"]).items()},
    }
