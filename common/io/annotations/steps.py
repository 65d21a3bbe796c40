"""Tables with a label for each step of time: hypnograms, and a column of flags per recording."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path

from common.errors import InputError, assume
from common.io.annotations.origins import AnnotationFile
from common.io.header import Annotation
from common.io.tables import MOST_TITLE_ROWS, Row, Sheet, Table, column_name, is_blank

STAGE_HEADINGS = ("stage", "sleep stage", "stages", "hypnogram")

_LABEL_HEADINGS = {*STAGE_HEADINGS, "label", "labels", "class", "seizure"}
_EPOCH_HEADINGS = ("epoch", "epochs", "epoch number", "epoch no", "epoch no.")
_COUNTER_HEADINGS = {*_EPOCH_HEADINGS, "", "index", "step", "n", "row", "id", "trial", "cue"}
_LABEL = re.compile(
    r"(?i)-?\d{1,2}|\?|[a-z]{1,2}\d?|n?rem ?\d?|a?wake|sws|art([ei]fact)?|(sleep )?stage.{1,4}"
    r"|light|deep|movement( time)?|unscored|unknown|#?n/a|nan|null"
)
_WHOLE = r"-?\d+(\.0+|(\.0+)?e\+00)"
_WHOLE_LINE = re.compile(rf"(?im)^{_WHOLE}(?=[ \t\r]*$)")
_WHOLE_CELL = re.compile(rf"(?im)(?<![^\n,;\t]){_WHOLE}(?=[,;\t\r]|$)")
_VISBRAIN = re.compile(r"(?m)^\*Duration_sec\s")
_STAGE_AND_END = re.compile(r"(\S.{0,40}?)[\t ,;]+(\d{1,9}(?:\.\d*)?)")
_MOST_LABELS = 12
_FEWEST_STEPS = 10


def read_steps(sheet: Sheet) -> AnnotationFile | None:
    """Read a sheet as a label for each step, if it looks so: many rows, and few labels."""
    sheet = _with_plain_lines(sheet)
    if table := sheet.table(_numbers_its_stages):
        return _of_numbered_stages(table)
    if (table := _bare_numbered_stages(sheet)) is not None:
        return _of_numbered_stages(table)
    readings = [
        list(rows) for delimiter, rows in sheet.readings() if delimiter != " " or " " in sheet.text
    ]
    rows = max(readings, key=_regularity, default=[])
    first = next(
        (
            n
            for n, row in enumerate(rows[: MOST_TITLE_ROWS + 1])
            if _is_body(rows[n:], rows[n - 1] if n else None)
        ),
        None,
    )
    if first is None:
        return None
    body, headings = rows[first:], rows[first - 1].cells if first else []
    if not _are_titles(sheet, rows[:first], len(body[0].cells)):
        if plain := read_plain_list(sheet):
            return plain
        raise InputError(
            f"Line {rows[first - 1].line} of {sheet.path} has '{','.join(headings)[:40]}', which "
            "is unlike the labels after it. Correct it, or write n/a where a step has no label."
        )
    if body[-1].line - body[0].line not in (len(body) - 1, 2 * (len(body) - 1)):
        raise InputError(
            f"{sheet.path} has a label for each step of time, with empty lines among them. Remove "
            "those, or write n/a where a step has no label."
        )
    if body[0].line - (rows[first - 1].line if first else 0) > body[1].line - body[0].line:
        assume(f"That the empty lines before the first label of {sheet.path.name} are no steps.")
    body = _in_order(sheet, headings, body)
    columns: dict[str | None, list[str]] = {}
    labelled = _labelled_columns(headings, max(len(row.cells) for row in body))
    has_ids = (
        "id" in map(column_name, headings) and not {*map(column_name, headings)} & _LABEL_HEADINGS
    )
    for column in labelled:
        labels = [row.cells[column] if column < len(row.cells) else "" for row in body]
        while labels and is_blank(labels[-1]):  # a shorter recording's column ends early
            labels.pop()
        columns[headings[column] if len(labelled) > 1 or has_ids else None] = labels
    read = AnnotationFile(
        sheet.path,
        {name: runs_of(labels) for name, labels in columns.items()},
        lists_every_recording=True,
        unit="steps",
        has_flags=all(
            each in ("0", "1") or is_blank(each) for own in columns.values() for each in own
        ),
        steps={name: len(labels) for name, labels in columns.items()},
    )
    return read.as_kinds() if has_ids and read.has_flags else read


def _are_titles(sheet: Sheet, rows: Sequence[Row], width: int) -> bool:
    """Whether the rows above the labels can be skipped. Skipping a label would shift all others."""
    if not rows or {*map(column_name, rows[-1].cells)} & _LABEL_HEADINGS:
        return True
    if any(
        len(row.cells) == width and all(map(_LABEL.fullmatch, row.cells))
        for row in (rows if width == 1 else rows[:-1])
    ):
        return False
    if len(rows) > 1 < width and {"0", "1"} & {*rows[-1].cells}:  # flags, under their headings
        return sum(map(bool, rows[-2].cells)) < width
    if width == 1 and not (title := rows[-1].cells[0]).startswith("["):
        assume(f"That '{title[:40]}' in {sheet.path.name} is a title, and not the first label.")
    return True


def _in_order(sheet: Sheet, headings: Sequence[str], rows: list[Row]) -> list[Row]:
    """Sort rows by the column that counts them, if they have been sorted by something else."""
    for column, heading in enumerate(headings if len(headings) > 1 else ()):
        cells = [row.cells[column] if column < len(row.cells) else "" for row in rows]
        if column_name(heading) in _COUNTER_HEADINGS and all(map(str.isdecimal, cells)):
            numbers = [int(cell[:18]) for cell in cells]
            if numbers == (ordered := sorted(numbers)):
                break
            if ordered != list(range(ordered[0], ordered[0] + len(rows))):
                raise InputError(
                    f"The numbers under '{heading}' in {sheet.path} neither rise nor count its "
                    "rows. Put the rows in the order of time, and remove that column."
                )
            return [row for _, row in sorted(zip(numbers, rows, strict=True))]
    return rows


def read_plain_list(sheet: Sheet) -> AnnotationFile | None:
    """Read a word or a small number on each line, some of which repeat, however few they are."""
    labels = _with_plain_lines(sheet).text.strip().split("\n")
    labels = [each.strip() for each in labels[column_name(labels[0]) in _LABEL_HEADINGS :]]
    is_list = all(re.fullmatch(r"-?\d{1,2}|[^\W\d][\w/]*", each) for each in labels)
    if not is_list or len({*labels}) == len(labels):
        return None
    if labels[0] not in labels[1:] and not _LABEL.fullmatch(labels[0]):
        assume(f"That '{labels[0][:40]}' in {sheet.path.name} is the first label, and not a title.")
    return listed_steps(sheet.path, labels)


def listed_steps(path: Path, labels: Sequence[object]) -> AnnotationFile:
    """Take a list of labels for one with a label for each step."""
    texts = ["" if label is None else str(label) for label in labels]
    return AnnotationFile(
        path,
        {None: runs_of(texts)},
        unit="steps",
        has_flags={*texts} <= {"0", "1", ""},
        steps={None: len(texts)},
    )


def read_visbrain(sheet: Sheet) -> AnnotationFile | None:
    """Read Visbrain's hypnogram, in which each stage comes with the second at which it ends."""
    if not _VISBRAIN.search(sheet.text[:1000]):
        return None
    marks, onset_s = [], 0.0
    for number, line in enumerate(sheet.text.split("\n"), 1):
        if not line.strip() or line.startswith(("*", "Stage")):
            continue
        if not (row := _STAGE_AND_END.fullmatch(line.strip())) or float(row[2]) < onset_s:
            raise InputError(
                f"Line {number} of {sheet.path} is not a stage and the second at which it ends, "
                "which is after the last. Correct it."
            )
        marks.append(Annotation(onset_s, float(row[2]) - onset_s, row[1]))
        onset_s = float(row[2])
    return AnnotationFile(sheet.path, {None: marks}, has_stages=True)


def _with_plain_lines(sheet: Sheet) -> Sheet:
    """Give each label of a single row a line, and spell whole numbers without their decimals."""
    text = sheet.text
    if (
        "\n" not in text.strip()
        and len(cells := re.split(r" *[,;\t ] *", text.strip())) > _FEWEST_STEPS
    ):
        text = "\n".join(cell or "n/a" for cell in cells)
    is_counted = column_name(re.split("[,;\t]", text[:100])[0]) in _COUNTER_HEADINGS
    if (whole := _WHOLE_CELL if is_counted else _WHOLE_LINE).search(text[:1000]):
        text = whole.sub(lambda number: f"{float(number[0]) + 0:.0f}", text)
    return sheet if text == sheet.text else Sheet(sheet.path, text=text)


def _numbers_its_stages(header: list[str]) -> int:
    return int(bool({*header} & {*_EPOCH_HEADINGS} and {*header} & {*STAGE_HEADINGS}))


def _bare_numbered_stages(sheet: Sheet) -> Table | None:
    """Find two columns without headings: epochs that count up, and their stages."""
    for delimiter, reading in sheet.readings():
        rows = list(itertools.takewhile(lambda row: len(row.cells) == 2, reading))
        numbers = [row.cells[0] for row in rows]
        counts = any(numbers == [str(n + k) for n in range(len(rows))] for k in (0, 1))
        is_whole = len(rows) == sum(bool(line.strip()) for line in sheet.text.split("\n"))
        is_staged = all(_LABEL.fullmatch(row.cells[1]) for row in rows)
        if counts and is_whole and is_staged and len(rows) >= _FEWEST_STEPS:
            return Table(sheet.path, ["epoch", "stage"], rows, delimiter)
    return None


def _of_numbered_stages(table: Table) -> AnnotationFile:
    """Read a hypnogram whose epochs are numbered from 0 or from 1, and may have holes."""
    number, stage = (table.find(names) or 0 for names in (_EPOCH_HEADINGS, STAGE_HEADINGS))
    stages: dict[int, str] = {}
    for line, cells in table.rows:
        if not re.fullmatch("[0-9]{1,6}", cells[number]) or int(cells[number]) in stages:
            raise InputError(
                f"Line {line} of {table.path} has the epoch '{cells[number][:40]}'. Give each "
                "epoch a whole number of its own."
            )
        stages[int(cells[number])] = cells[stage]
    labels = [stages.get(n, "") for n in range(0 if 0 in stages else 1, 1 + max(stages, default=0))]
    return AnnotationFile(
        table.path, {None: runs_of(labels)}, unit="steps", steps={None: len(labels)}
    )


def runs_of(labels: Sequence[str]) -> list[Annotation]:
    """Join equal neighbours, each run with its first step and its number of steps."""
    runs, first = [], 0
    for label, run in itertools.groupby(labels):
        count = len(list(run))
        runs += [] if is_blank(label) else [Annotation(first, count, label)]
        first += count
    return runs


def _regularity(rows: Sequence[Row]) -> float:
    """Rate a delimiter by the share of cells that it makes into labels or numbers."""
    cells = [cell for row in rows[-200:] for cell in row.cells if cell]
    return sum(bool(_LABEL.fullmatch(cell)) or cell.isdigit() for cell in cells) / (len(cells) or 1)


def _is_body(rows: Sequence[Row], above: Row | None) -> bool:
    headings, width = above.cells if above else [], max(len(row.cells) for row in rows[:200])
    if len(rows) < _FEWEST_STEPS or (width > 1 and len(headings) < width):
        return False
    columns = _labelled_columns(headings, width)
    is_headed = (
        len(columns) == 1
        and bool(headings)
        and column_name(headings[min(columns[0], len(headings) - 1)]) in _LABEL_HEADINGS
    )
    first = [cell for column in columns for cell in rows[0].cells[column : column + 1] if cell]
    if (
        not (is_headed or all(map(_LABEL.fullmatch, first)))
        or column_name(first[0] if first else "stage") in _LABEL_HEADINGS
    ):
        return False
    labels = {
        cell
        for row in rows
        for column in columns
        for cell in row.cells[column : column + 1]
        if cell
    }
    return len(labels) <= _MOST_LABELS and (is_headed or all(map(_LABEL.fullmatch, labels)))


def _labelled_columns(headings: Sequence[str], width: int) -> list[int]:
    if width == 1:
        return [0]
    return [
        c
        for c in range(width)
        if c < len(headings) and column_name(headings[c]) not in _COUNTER_HEADINGS
    ]
