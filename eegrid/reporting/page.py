"""Fill the report's template from an experiment."""

import base64
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from common.data.summary import DataSummary
from common.errors import InputError
from common.io.atomic import write_bytes
from common.results.charts import Chart, as_png, styled
from common.results.resampling import CONFIDENCE
from eegrid.experiment import Experiment, experiment_of, read_experiments
from eegrid.outcome import Outcome, no_tasks, with_verdict
from eegrid.reporting.figures import time_chart
from eegrid.reporting.scales import Scale
from eegrid.settings import SettingsSource, StrPath, load_settings
from eegrid.verdict import headline


def report(
    settings: SettingsSource = None, *, output: StrPath | None = None, experiment: int = 1
) -> Outcome:
    """Write an experiment's report, as one HTML page that needs nothing beside it.

    Parameters
    ----------
    settings : path or mapping, optional
        A settings file, or its contents. By default SETTINGS.json, if there is one.
    output : path, optional
        Where to write. By default report.html in the results' folder.
    experiment : int, default 1
        As `results` numbers them; 1 is the latest.

    Returns
    -------
    Outcome
        Its one file is the page, and its `results` are the ranking.
    """
    folder = load_settings(settings).results_dir
    experiments = read_experiments(folder)
    if not 1 <= experiment <= len(experiments):
        raise InputError(
            f"There is no experiment {experiment}: {folder} holds {len(experiments)}. "
            "`eegrid results` numbers them."
        )
    chosen = experiment_of(experiments[experiment - 1])
    path = folder / "report.html" if output is None else Path(output).expanduser().absolute()
    write_bytes(path, render(chosen).encode(errors="replace"))
    return with_verdict(Outcome(chosen.rows(), no_tasks(), [path]), chosen.ranking)


def render(experiment: Experiment) -> str:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["figure"] = _figure
    ranked, latest = experiment.ranked, experiment.runs[-1]
    names = [*(ranked[0].rank.subjects if ranked else ())] or list(latest.contents)
    best_by_names: dict[tuple[str, str], Any] = {}
    for each in ranked:
        best_by_names.setdefault((each.cell.pipeline, each.cell.classifier), each)
    return environment.get_template("report.html").render(
        experiment=experiment,
        ranked=ranked,
        headline=headline(experiment.rows()) if ranked else [],
        latest=latest,
        summary=DataSummary(**latest.summary) if latest.summary else None,
        confidence=f"{CONFIDENCE:.0%}",
        is_simulated=bool(names) and all(name.lower().startswith("simulated") for name in names),
        subjects=names,
        tables=experiment.tables(),
        repeats=Counter((each.cell.pipeline, each.cell.classifier) for each in ranked),
        pipelines=list(dict.fromkeys(each.cell.pipeline for each in ranked)),
        classifiers=list(dict.fromkeys(each.cell.classifier for each in ranked)),
        cells=best_by_names,
        failed={(row["pipeline"], row["classifier"]) for row in experiment.failures},
        score_scale=_scale(ranked, lambda s: [s.score]),
        interval_scale=_scale(ranked, lambda s: [s.low, s.score, s.high]),
        target_scale=_scale(ranked, lambda s: list((s.subjects or s.targets).values())),
        charts=_charts(experiment) if ranked else [],
    )


def _scale(ranked: Sequence[Any], values: Callable[[Any], list[float | None]]) -> Scale:
    return Scale.of(value for each in ranked for value in values(each.rank))


def _figure(value: float | None, form: str = ".4f") -> str:
    return "–" if value is None else format(value, form)


def _charts(experiment: Experiment) -> list[tuple[Chart, str]]:
    """Draw each figure as an image of its own, in which no name can be markup."""
    with styled():
        charts = [*experiment.problem.charts(experiment.by_name()), time_chart(experiment.ranked)]
        images = (base64.b64encode(as_png(chart)).decode() for chart in charts)
        return [(c, f"data:image/png;base64,{i}") for c, i in zip(charts, images, strict=True)]
