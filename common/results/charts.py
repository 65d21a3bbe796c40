"""Figures and tables for the report. matplotlib is imported only when a figure is drawn."""

import contextlib
import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from common.pipeline import Array
from common.wording import lines_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
STYLE: dict[Any, Any] = {
    "axes.prop_cycle": f"cycler('color', {list(COLOURS)})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "legend.frameon": False,
    "text.parse_math": False,  # a $ in a user's name is just a $
}
_FOR_PRINT: dict[Any, Any] = {
    "axes.linewidth": 0.6,
    "axes.titlesize": 8,
    "font.size": 7,
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
    "svg.fonttype": "none",  # so that texts stay editable
    "svg.hashsalt": "eegrid",  # so that the same figure gives the same file
}
WIDTH_INCHES = 10
_COLUMN_INCHES, _PAGE_INCHES = 89 / 25.4, 183 / 25.4  # one column of a journal, and two
_MOST_COUNTED_CLASSES = 12  # more leave no room for the counts of a confusion matrix
MOST_CURVES = 5


@dataclass(frozen=True)
class Chart:
    """A figure with its title and its caption, and whether it shows anyone's EEG.

    numbers: a table of what it shows, headers first. By default they are read from the figure.
    """

    title: str
    caption: str
    figure: "Figure"
    shows_signal: bool = False
    numbers: Sequence[Sequence[Any]] = ()


@dataclass(frozen=True)
class ReportTable:
    """A table whose cells are ready to print."""

    title: str
    headers: list[str]
    rows: list[list[str]]


@contextlib.contextmanager
def styled(*, for_print: bool = False) -> Iterator[None]:
    """Apply the look that all figures share. Both make and save figures within this."""
    import matplotlib

    with (
        matplotlib.rc_context(STYLE | (_FOR_PRINT if for_print else {})),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        yield


def as_png(chart: Chart) -> bytes:
    image = io.BytesIO()
    chart.figure.savefig(image, format="png", dpi=160, metadata={"Software": None})
    return image.getvalue()


def new_figure(height_inches: float, *, is_wide: bool = True) -> "Figure":
    """Make a figure without pyplot, so it needs no screen and leaves a notebook's figures alone.

    In print it takes two columns if it `is_wide`, and otherwise one.
    """
    from matplotlib import rcParams
    from matplotlib.figure import Figure

    if rcParams["svg.hashsalt"] == _FOR_PRINT["svg.hashsalt"]:
        size = _PAGE_INCHES if is_wide else _COLUMN_INCHES, 0.75 * height_inches
        return Figure(figsize=size, layout="constrained")
    return Figure(figsize=(WIDTH_INCHES, height_inches), layout="constrained")


def folded(name: str, width: int, most_lines: int = 2) -> str:
    """Break a long name between its words, and leave out what would need further lines."""
    lines = lines_of(name, width)
    text = "\n".join(line[:width] for line in lines[:most_lines])
    return (
        f"{text}…" if len(lines) > most_lines or any(len(each) > width for each in lines) else text
    )


def roc_chart(cells: Mapping[str, Mapping[str, tuple[Array, Array]]]) -> Chart:
    """Draw a panel for each question. Each cell gives, by question, the truth and its scores."""
    from sklearn.metrics import roc_curve

    questions = list(next(iter(cells.values())))
    figure = new_figure(4.2 + 0.3 * len(cells), is_wide=len(questions) > 1)
    letters = round(14 * figure.get_figwidth())  # in a line of the legend
    panels = figure.subplots(1, len(questions), squeeze=False)[0]
    for panel, question in zip(panels, questions, strict=True):
        for cell, answers in cells.items():
            false_positives, true_positives, _ = roc_curve(*answers[question])
            panel.plot(false_positives, true_positives, label=folded(cell, letters), linewidth=1.3)
        panel.plot([0, 1], [0, 1], color="0.7", linestyle=":", linewidth=1)
        panel.set(title=question, xlabel="False positive rate", ylabel="True positive rate")
        panel.set(xlim=(-0.01, 1), ylim=(0, 1.01), aspect="equal")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center")
    caption = "The leading cells, on the out-of-fold predictions of all targets together."
    return Chart("ROC curves", caption, figure)


def draw_confusion(panel: Any, counts: Array, classes: Sequence[str]) -> None:
    """Draw a confusion matrix, shaded by each count's share of its true class."""
    shares = counts / counts.sum(axis=1, keepdims=True).clip(min=1)
    panel.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    if len(classes) <= _MOST_COUNTED_CLASSES:
        for (truth, given), count in np.ndenumerate(counts):
            colour = "white" if shares[truth, given] > 0.55 else "black"
            panel.text(given, truth, f"{count:.0f}", ha="center", va="center", color=colour)
    slanted = {"rotation": 40, "ha": "right"} if sum(map(len, classes)) > 30 else {}
    panel.set_xticks(range(len(classes)), classes, **slanted)
    panel.set_yticks(range(len(classes)), classes)


def confusion_table(title: str, counts: Array, classes: Sequence[str], noun: str) -> ReportTable:
    """Tabulate each class's precision and recall, and what its members were taken for."""
    shown = classes if len(classes) <= _MOST_COUNTED_CLASSES else ()
    rows = []
    for at, name in enumerate(classes):
        totals = counts[:, at].sum(), counts[at].sum()
        shares = (f"{counts[at, at] / total:.3f}" if total else "–" for total in totals)
        rows.append([name, *shares, *(f"{count:.0f}" for count in counts[at, : len(shown)])])
    return ReportTable(title, [noun, "precision", "recall", *(f"given {c}" for c in shown)], rows)
