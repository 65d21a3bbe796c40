"""The settings that all problems on recordings share."""

import codecs
from typing import Annotated, ClassVar, Literal

from pydantic import AfterValidator

from common.errors import suggest
from common.problem.options import CommaNames, Names, Options, Positive
from common.recordings.header import checked_unit
from common.recordings.manifest import COLUMNS


def _known_columns(columns: dict[str, str]) -> dict[str, str]:
    for role in sorted(columns.keys() - COLUMNS.keys()):
        raise ValueError(f"a manifest has no column '{role}'. {suggest(role, COLUMNS)}")
    return columns


def _known_encoding(name: str) -> str:
    try:
        b"a".decode(name, "ignore")
    except LookupError:
        raise ValueError("it must name a code page, such as cp1250") from None
    return codecs.lookup(name).name


class RecordingOptions(Options):
    """rate, unit: for files that give none.
    channel: the channels or pairs to use.
    columns: the manifest's own headings, by the column that each stands for.
    encoding: the code page of tables that are not Unicode.
    resample_to: the rate at which the steps work; by default the commonest among the recordings.
    """

    of_files: ClassVar[tuple[str, ...]] = ("rate", "unit", "columns", "encoding")
    free_of_model: ClassVar[tuple[str, ...]] = (*of_files, "channel")

    rate: Positive | None = None
    unit: Annotated[str, AfterValidator(checked_unit)] | None = None
    channel: CommaNames = []
    columns: Annotated[dict[str, str], AfterValidator(_known_columns)] = {}
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    resample_to: Positive | None = None


class IntervalOptions(RecordingOptions):
    """label: the annotations to detect.
    annotators: an event is what any of them marked, or only what all of them did.
    """

    label: Names = []
    annotators: Literal["union", "consensus"] = "union"
