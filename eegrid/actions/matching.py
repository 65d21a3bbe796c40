"""Match model files to the data that each is to answer for."""

from collections.abc import Collection, Iterator, Sequence

from common.data.dataset import EVERYONE
from common.errors import InputError, some
from common.model_files.model_file import ModelFile
from eegrid.actions.run import Run


def matched(
    run: Run, models: Sequence[ModelFile], offered: Sequence[Collection[str]]
) -> Iterator[tuple[ModelFile, str]]:
    """Pair each model with those of the targets that are `offered` to it which it serves.

    A subject's model serves that subject, and data of nobody's. A lone one serves whomever
    --target names.
    """
    is_chosen, pairs = bool(run.settings.target), dict[tuple[str, ...], ModelFile]()
    for model, targets in zip(models, offered, strict=True):
        card = model.card
        serves_any = card.target == EVERYONE or (is_chosen and len(models) == 1)
        served = (
            list(targets)
            if serves_any
            else [t for t in (card.target, EVERYONE) if t in targets][:1]
        )
        if not (served or is_chosen):
            raise InputError(
                f"{model.path} was trained for {card.target}, but {run.settings.given_data()} "
                f"holds {some(list(targets))}. To apply it to one of those, pass --target."
            )
        for target in served:
            if (
                rival := pairs.setdefault((card.pipeline, card.classifier, target), model)
            ) is not model:
                raise InputError(
                    f"{rival.path} and {model.path} are of one cell, and both predict {target}. "
                    "Pass one."
                )
            yield model, target
    if not pairs:
        raise InputError("None of the models was trained for a chosen target. Check --target.")
