"""The settings of the problems on recordings, and those of `trials` and `labels`."""

import codecs
import re
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, model_validator

from common.errors import suggest
from common.io.manifest import COLUMNS
from common.options import CommaNames, Count, Options, Positive, not_a_flag, several
from common.problems.choices import checked_score, score_name
from common.units import checked_unit

Seconds = Annotated[float, BeforeValidator(not_a_flag), Field(allow_inf_nan=False)]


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


def _unless(default: object) -> PlainSerializer:
    """Record None for a default, so that the run is ranked with those of earlier releases."""
    return PlainSerializer(lambda value: None if value == default else value)


def _bits(value: Any) -> Any:
    """Read a mask that is written as 0xFF or 0b1111."""
    is_prefixed = isinstance(value, str) and re.fullmatch(r"(?i)0x[\da-f]+|0b[01]+", value.strip())
    return int(value, 0) if is_prefixed else value


def _as_written(value: Any) -> Any:
    return str(value) if isinstance(value, bool | np.generic) else value


class RecordingOptions(Options):
    """The settings that all problems on recordings share.

    rate, unit: for files that give none.
    channel: the channels or pairs to use.
    columns: the user's own headings, by the column of a manifest that each stands for. That of the
        label may be in any table of the data.
    encoding: the code page of tables that are not Unicode.
    times: whether annotations in hh:mm:ss are `elapsed` since the start, or by the wall `clock`.
    label_step_s: how long each label lasts, in a table that has one for each step of time.
    cues: the annotations to which a list of labels gives one label each.
    trigger_mask: the bits of a trigger channel that count.
    channel_names: the names of all channels, for files that have none.
    stretch_s: how long the stretch lasts that a row with an offset labels.
    resample_to: the rate at which the steps work; by default the commonest among the recordings.
    highest_hz: the frequency above which no cell sees anything.
    causal: whether filters, resampling and events use the past alone, as a live model must.
    covariates: the columns that get a control of their own.
    """

    of_files: ClassVar[tuple[str, ...]] = (
        "rate",
        "unit",
        "columns",
        "encoding",
        "times",
        "label-step-s",
        "stretch-s",
        "cues",
        "channel-names",
    )
    free_of_model: ClassVar[tuple[str, ...]] = (*of_files, "channel", "trigger-mask")
    of_scoring: ClassVar[tuple[str, ...]] = ("covariates",)

    rate: Positive | None = None
    unit: Annotated[str, AfterValidator(checked_unit)] | None = None
    channel: CommaNames = []
    columns: Annotated[dict[str, str], AfterValidator(_known_columns)] = {}
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    times: Literal["elapsed", "clock"] | None = None
    label_step_s: Positive | None = None
    cues: Annotated[CommaNames, _unless([])] = []
    trigger_mask: Annotated[Count, BeforeValidator(_bits), Field(lt=2**32)] | None = None
    channel_names: Annotated[CommaNames, _unless([])] = []
    stretch_s: Positive | None = None
    resample_to: Positive | None = None
    highest_hz: Positive | None = None
    causal: Annotated[bool, _unless(False)] = False
    covariates: Annotated[CommaNames, _unless([])] = []

    @property
    def predicts_numbers(self) -> bool:
        return False

    @property
    def predicts_shares(self) -> bool:
        return False

    @property
    def headings(self) -> dict[str, str]:
        """The `columns` to read a manifest with. Beside votes, none of them is the label."""
        return self.columns | ({"label": "(votes)"} if self.predicts_shares else {})


class GeneralOptions(RecordingOptions):
    """The settings that `trials` and `labels` share.

    label_kind: whether the labels are `classes`, `numbers` to predict, or `shares` of votes.
    votes: the columns that hold those, one for each class.
    fold_by: the column whose values are held out whole.
    score: a scikit-learn scorer's name or, in Python, a function.
    positive: of two classes, the one that sensitivity and scorers such as `recall` are about.
    bad_marks: whether to `keep` or to `drop` the examples under MNE's BAD marks.
    reject_uv: the range on any channel above which an example is dropped.
    class_weights: `balanced` makes each class weigh the same in training.
    """

    of_scoring = (*RecordingOptions.of_scoring, "score", "fold-by", "positive")
    free_of_model = (*RecordingOptions.free_of_model, "bad-marks", "reject-uv")

    label_kind: Annotated[Literal["classes", "numbers", "shares"], _unless("classes")] = "classes"
    votes: Annotated[CommaNames, _unless([])] = []
    positive: Annotated[str, BeforeValidator(_as_written)] | None = None
    bad_marks: Annotated[Literal["keep", "drop"], _unless("keep")] = "keep"
    reject_uv: Positive | None = None
    fold_by: Annotated[str, Field(min_length=1)] | None = None
    score: Annotated[Any, AfterValidator(checked_score), PlainSerializer(score_name)] = None
    class_weights: Literal["none", "balanced"] = "none"

    @property
    def predicts_numbers(self) -> bool:
        return self.label_kind == "numbers"

    @property
    def predicts_shares(self) -> bool:
        return self.label_kind == "shares"

    @model_validator(mode="after")
    def _suits_the_kind_of_label(self) -> Self:
        if self.predicts_numbers and self.class_weights != "none":
            raise ValueError("numbers have no classes to weigh, so leave class-weights out")
        if self.votes and not self.predicts_shares:
            raise ValueError("votes are for label-kind=shares, so set that too")
        if self.predicts_shares and (
            self.positive or self.class_weights != "none" or "label" in self.columns
        ):
            raise ValueError(
                "shares come from the votes alone, so leave out positive, class-weights and the "
                "column of the label"
            )
        if self.predicts_numbers and self.positive is not None:
            raise ValueError("numbers have no positive class, so leave positive out")
        return self


class WindowOptions(RecordingOptions):
    """The settings that choose a recording's windows.

    start_s: the time at the start of each recording that is passed over.
    most_windows: only so many of each recording's windows are used, from the first on.
    """

    window_s: Positive = 4
    start_s: Annotated[float, BeforeValidator(not_a_flag), Field(ge=0, allow_inf_nan=False)] = 0
    most_windows: Count | None = None


class LabelOptions(GeneralOptions, WindowOptions):
    """The settings of `labels`."""

    free_of_model = (*GeneralOptions.free_of_model, "start-s", "most-windows")


def _spelt_out(value: Any) -> dict[str, list[str]]:
    """Read `T1,T2`, `left=T1,right=T2`, `deep=S3+S4`, or a mapping of classes to annotations."""
    classes: dict[str, list[str]] = {}
    for each in several(value):
        if isinstance(each, Mapping):
            pairs = [(name, several(marks)) for name, marks in each.items()]
        else:
            parts = [part.partition("=") for part in str(each).split(",") if part.strip()]
            pairs = [(name, marks.split("+") if sign else [name]) for name, sign, marks in parts]
        for name, marks in pairs:
            classes.setdefault(str(name).strip(), []).extend(str(mark).strip() for mark in marks)
    if not all(name and marks and all(marks) for name, marks in classes.items()):
        raise ValueError("write names with commas between them, as in T1,T2 or left=T1,right=T2")
    return classes


class TrialOptions(GeneralOptions):
    """The settings of `trials`.

    label: the classes, each with the annotations that it stands for; by default all annotations.
    start_s, end_s: from an annotation's onset, or an epoch's event; by default its own extent.
    window_s: the length of the examples into which long annotations are cut.
    """

    free_of_model = (*GeneralOptions.free_of_model, "label", "start-s", "end-s")

    label: Annotated[dict[str, list[str]], BeforeValidator(_spelt_out)] = {}
    start_s: Seconds | None = None
    end_s: Seconds | None = None
    window_s: Positive | None = None

    @model_validator(mode="after")
    def _ends_after_its_start(self) -> Self:
        if self.end_s is not None and self.start_s is not None and self.end_s <= self.start_s:
            raise ValueError("end-s must come after start-s")
        return self
