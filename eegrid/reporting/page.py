"""Fill the report's template from an experiment."""

import base64
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from markupsafe import Markup

from common.data.summary import DataSummary
from common.results.charts import Chart, ReportTable, as_png, styled
from common.results.resampling import CONFIDENCE
from common.wording import WORD
from eegrid.experiments.experiment import Experiment
from eegrid.reporting.figures import charts_of
from eegrid.reporting.methods import methods
from eegrid.reporting.scales import Scale
from eegrid.reporting.verdict import cautions, check_tables, checks, headline

_LONGEST_WHOLE = 24  # characters


def render(experiment: Experiment, results: Path, *, signals: bool) -> str:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"figure": _figure, "breakable": _breakable}
    ranked, rows, latest = experiment.ranked, experiment.rows(), experiment.runs[-1]
    names = [*(ranked[0].rank.subjects if ranked else ())] or list(latest.contents)
    best_by_names: dict[tuple[str, str], Any] = {}
    for each in ranked:
        best_by_names.setdefault((each.cell.pipeline, each.cell.classifier), each)
    plain = [each.cell for each in ranked if len(each.cell.members) < 2]
    pipelines = list(dict.fromkeys(cell.pipeline for cell in plain))
    classifiers = list(dict.fromkeys(cell.classifier for cell in plain))
    return environment.get_template("report.html").render(
        experiment=experiment,
        ranked=ranked,
        headline=headline(rows, experiment.findings) if ranked else [],
        checks=checks(experiment.findings) if ranked else [],
        methods=methods(experiment),
        cautions=cautions(rows),
        latest=latest,
        summary=DataSummary(**latest.summary) if latest.summary else None,
        confidence=f"{CONFIDENCE:.0%}",
        is_simulated=bool(names) and all(name.lower().startswith("simulated") for name in names),
        subjects=names,
        tables=[
            *(ReportTable(*each) for each in check_tables(experiment.findings)),
            *experiment.tables(),
        ]
        if ranked
        else [],
        repeats=Counter((each.cell.pipeline, each.cell.classifier) for each in ranked),
        pipelines=pipelines,
        classifiers=classifiers,
        is_crossed=min(len(pipelines), len(classifiers)) > 1
        and 3 * len(plain) >= 2 * len(pipelines) * len(classifiers),
        ensembles=[
            (rank, each) for rank, each in enumerate(ranked, 1) if len(each.cell.members) > 1
        ],
        cells=best_by_names,
        failed={(row["pipeline"], row["classifier"]) for row in experiment.failures},
        score_scale=_scale(ranked, lambda s: [s.score]),
        interval_scale=_scale(ranked, lambda s: [s.low, s.score, s.high]),
        target_scale=_scale(ranked, lambda s: list((s.subjects or s.targets).values())),
        charts=_charts(experiment, results, signals) if ranked else [],
    )


def _scale(ranked: Sequence[Any], values: Callable[[Any], list[float | None]]) -> Scale:
    return Scale.of(value for each in ranked for value in values(each.rank))


def _breakable(name: object) -> Markup:
    """Let a line break between the words of a long name, and so never need to within one."""
    return Markup(" ").join(
        Markup("<wbr>").join(WORD.findall(each)) if len(each) > _LONGEST_WHOLE else each
        for each in str(name).split(" ")
    )


def _figure(value: float | None, form: str = ".4f") -> str:
    return "–" if value is None else format(value, form)


def _charts(experiment: Experiment, results: Path, signals: bool) -> list[tuple[Chart, str]]:
    """Draw each figure as an image of its own, in which no name can be markup."""
    with styled():
        charts = charts_of(experiment, results, signals=signals)
        images = (base64.b64encode(as_png(chart)).decode() for chart in charts)
        return [(c, f"data:image/png;base64,{i}") for c, i in zip(charts, images, strict=True)]
