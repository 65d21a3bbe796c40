"""What a ranking comes to, in the sentences that the terminal, the report and a notebook share."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from common.errors import some

if TYPE_CHECKING:
    from common.results.findings import Findings

WHAT_A_CONTROL_SEES = {
    "mains": "the power at the mains frequencies",
    "length": "each recording's length and rate",
    "time": "each example's place in its recording",
    "before": "the stretch before each event",
}
WHAT_A_SCOPE_SEES = {
    "past": "the earlier examples of its recording, without their labels",
    "recording": "all other examples of its recording, without their labels, as no live model can",
}
_WHAT_TO_DO = {
    "mains": "The labels may go with a room, a device or the electrodes' contact, though muscle "
    "and seizures raise that power too. Run again with --set highest-hz=45, and see what remains.",
    "length": "The recordings were then made or cut differently, and may differ in other ways too. "
    "Find out why; --set most-windows=N at least takes as much of each.",
    "time": "A model may be following drift or tiredness, though some labels, such as sleep "
    "stages, do depend on the time. Try recordings whose labels come in other orders.",
    "before": "The label shows before its event, as it does if trials come in blocks or in a fixed "
    "order, or if a filter smears the response. Check the order of the trials and their markers.",
}
_OF_A_COLUMN = (
    "The EEG may only reflect that, though it may also be a part of the condition. Match the "
    "subjects on it, or see whether the EEG adds to it, as in bandpower+columns-NAME."
)


def headline(rows: Sequence[Mapping[str, Any]], findings: "Findings") -> list[str]:
    """Say which figure to report, and how far the leader is from chance and from its rivals."""
    leader, *others = rows
    chosen, sentences = leader["chosen"], []
    if findings.rewards_a_constant:
        sentences.append(
            "This score rewards a constant: the same answer for all gets "
            f"{figure(leader['chance'])}. Judge by sensitivity and specificity together, or rank "
            "by balanced_accuracy."
        )
    elif leader["at_chance"]:
        who = "The leader" if others else "It"
        sentences.append(
            f"{who} cannot be told from chance, which scores {figure(leader['chance'])}."
        )
    if findings.cells == 1:
        sentences.append(f"The score is {_with_interval(leader)}.")
    elif chosen["score"] is None:
        sentences.append(
            f"The leader's {figure(leader['score'])} is optimistic, and too little is held out to "
            "correct it, or to say whether any difference is real."
        )
    else:
        sentences.append(
            f"Report {_with_interval(chosen)}: that is the leader's {figure(leader['score'])}, "
            f"corrected for its having been chosen among {findings.cells}."
        )
    mean = ", averaged over the targets" if len(leader["targets"]) > 1 else ""
    sentences.append(f"It is the {findings.score_name}{mean}.")
    if not leader["at_chance"]:
        sentences.append(f"Chance is {figure(leader['chance'])}.")
    if others and leader["low"] is not None:
        tied = sum(row["tied"] for row in others)
        rivals = "any other cell" if tied == len(others) else f"{tied} of the other {len(others)}"
        sentences.append(
            f"This data cannot tell {rivals} from the leader."
            if tied
            else "The leader is clearly ahead of all others."
        )
    return sentences


def checks(findings: "Findings") -> list[str]:
    """Say how the leader finds each of two classes, and what its checks have shown."""
    said = []
    if states := Counter(row["state"] for row in findings.unfinished):
        counts = " and ".join(f"{count} {state}" for state, count in states.items())
        said.append(f"Not ranked: {counts} cell(s). The same command goes on with them.")
    if own := findings.diagnostic:
        said.append(
            f"With {own['positive']} as the positive class, the leader's sensitivity is "
            f"{_with_interval(own['sensitivity'])}, its specificity "
            f"{_with_interval(own['specificity'])}, and its balanced accuracy "
            f"{_with_interval(own['balanced_accuracy'])}."
        )
    for row in (found := [row for row in findings.controls if row["at_chance"] is False]):
        sees = WHAT_A_CONTROL_SEES.get(row["name"], "that column")
        said.append(
            f"The control '{row['name']}' beats chance: {sees} alone scores {_with_interval(row)}. "
            "That is evidence of a confound, and not proof. "
            f"{_WHAT_TO_DO.get(row['name'], _OF_A_COLUMN)}"
        )
    if findings.controls and not found:
        said.append(f"No control beats chance: {some([row['name'] for row in findings.controls])}.")
    if test := findings.permutation:
        count = len(test["scores"])
        as_good = round(test["p_value"] * (1 + count)) - 1
        who = f"the best of {test['cells']} cells" if test["cells"] > 1 else "the cell"
        said.append(
            f"With shuffled labels, {who} reached {figure(test['score'])} in {as_good} of {count} "
            f"tries: p = {test['p_value']:.2g}."
        )
        if test["cells"] < findings.cells:
            said[-1] += (
                f" That was one run's test, and does not pay for the choice among {findings.cells}."
            )
    return said


def check_tables(findings: "Findings") -> list[tuple[str, list[str], list[list[str]]]]:
    """Tabulate unfinished cells, controls and a learning curve, as titles, headers and rows."""

    def cells(row: Mapping[str, Any], first: str) -> list[str]:
        return [
            str(row[first]),
            figure(row["score"]),
            f"{figure(row['low'])}–{figure(row['high'])}",
        ]

    tables, headers = [], ["score", "95% interval"]
    if findings.unfinished:
        by_pipeline: dict[str, dict[str, list[str]]] = {}
        for row in findings.unfinished:
            own = by_pipeline.setdefault(row["pipeline"], {"dropped": [], "untried": []})
            own[row["state"]].append(row["classifier"])
        rows = [[name, *map(some, own.values())] for name, own in by_pipeline.items()]
        tables.append(
            ("Not ranked", ["pipeline", "dropped after the first folds", "untried"], rows)
        )
    if findings.controls:
        beats = {False: "yes", True: "no", None: "–"}
        rows = [[*cells(row, "name"), beats[row["at_chance"]]] for row in findings.controls]
        tables.append(("Controls", ["control", *headers, "beats chance"], rows))
    if findings.learning_curve:
        rows = [cells(row, "size") for row in findings.learning_curve]
        tables.append(("Learning curve", [findings.curve_of["unit"], *headers], rows))
    return tables


def cautions(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """Say which scores may be too good and why, and which cells saw more than each example."""
    sentences = []
    for scope, seen in WHAT_A_SCOPE_SEES.items():
        if names := list(dict.fromkeys(row["pipeline"] for row in rows if row["scope"] == scope)):
            sentences.append(f"To answer for a held-out example, {some(names)} also saw {seen}.")
    for caution in dict.fromkeys(row["caution"] for row in rows if row["caution"]):
        own = [
            row["classifier"]
            if row["scope"] == "example"
            else f"{row['pipeline']} with {row['classifier']}"
            for row in rows
            if row["caution"] == caution
        ]
        which = "These scores" if len(own) == len(rows) else f"The scores of {some(own)}"
        sentences.append(f"{which} are {caution}.")
    return sentences


def mark(row: Mapping[str, Any], *, has_rivals: bool) -> str:
    """Mark a cell that cannot be told from the leader with ≈, and from chance with ?."""
    return ("≈" if has_rivals and row["tied"] and row["low"] is not None else "") + (
        "?" if row["at_chance"] else ""
    )


def figure(value: float | None, digits: int = 3) -> str:
    return "–" if value is None else f"{value:.{digits}f}"


def _with_interval(estimate: Mapping[str, Any]) -> str:
    score, low, high = (figure(estimate[name]) for name in ("score", "low", "high"))
    return score if estimate["low"] is None else f"{score} (95% interval {low} to {high})"
