"""Settings with hyphens in their names, and errors that say how to mend them."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, Self

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field

from common.errors import InputError, suggest


def several(value: Any) -> list[Any]:
    """Take one value for a list of one, and any collection for a list."""
    is_pair = isinstance(value, tuple) and len(value) == 2
    is_named_classifier = is_pair and hasattr(value[0], "fit") and not hasattr(value[0], "process")
    is_collection = isinstance(value, list | tuple | set | Iterator) and not is_named_classifier
    return list(value) if is_collection else [value]


def not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it must be a number")
    return value


def _split_at_commas(texts: list[str]) -> list[str]:
    return [name.strip() for text in texts for name in text.split(",") if name.strip()]


Names = Annotated[list[str], BeforeValidator(several)]
CommaNames = Annotated[Names, AfterValidator(_split_at_commas)]
Positive = Annotated[float, BeforeValidator(not_a_flag), Field(gt=0, allow_inf_nan=False)]
Count = Annotated[int, BeforeValidator(not_a_flag), Field(ge=1)]


class Options(pydantic.BaseModel):
    """The base of all settings, whose names have hyphens and whose errors say how to mend them."""

    model_config = pydantic.ConfigDict(
        alias_generator=lambda name: name.replace("_", "-"),
        coerce_numbers_to_str=True,
        extra="forbid",
        frozen=True,
        protected_namespaces=(),  # older versions warn of model_dir
        str_strip_whitespace=True,
        validate_default=True,
    )

    # The settings that a user may change when a trained model is used. The model dictates the rest.
    free_of_model: ClassVar[tuple[str, ...]] = ()
    # What describes one data set's files, and must not be assumed of another's.
    of_files: ClassVar[tuple[str, ...]] = ()
    # What decides only how a model is scored.
    of_scoring: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def names(cls) -> list[str]:
        return [str(field.alias) for field in cls.model_fields.values()]

    @classmethod
    def read(cls, values: Mapping[str, Any], *, of: str, **context: Any) -> Self:
        given = {name: value for name, value in values.items() if value is not None}
        try:
            return cls.model_validate(given, context=context)
        except pydantic.ValidationError as invalid:
            error = invalid.errors()[0]
        cause = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        if not error["loc"]:
            raise InputError(f"The settings of {of} do not fit together: {cause}.")
        name = str(error["loc"][0])
        if error["type"] == "extra_forbidden":
            hint = suggest(name, cls.names()) if cls.names() else "It takes none."
            raise InputError(f"There is no setting '{name}' in {of}. {hint}")
        raise InputError(f"'{name}' in {of} cannot be {given[name]!r}: {cause.rstrip('.')}.")

    def described(self) -> dict[str, Any]:
        """Give the settings in JSON's types, as a settings file would have them."""
        return self.model_dump(mode="json", by_alias=True)
