"""The Methods paragraph of a paper, made from the record of an experiment."""

import inspect
import re
from collections.abc import Iterator, Sequence

import numpy as np

from common.data.summary import DataSummary
from common.errors import ASSUMED
from common.model_files.tagging import restore
from common.pipeline.graph import SIGNAL, in_order
from common.results.held_out import HeldOut
from common.results.resampling import DRAWS
from common.results.result_file import CellRecord
from eegrid.experiments.experiment import Experiment
from eegrid.reporting.verdict import WHAT_A_CONTROL_SEES, WHAT_A_SCOPE_SEES

# A work is cited if the paragraph matches its pattern.
_WORKS = {
    "TangentSpace": "Barachant, A., Bonnet, S., Congedo, M. and Jutten, C. (2012). Multiclass "
    "brain-computer interface classification by Riemannian geometry. IEEE Transactions on "
    "Biomedical Engineering, 59(4), 920–928.",
    "Recentre": "He, H. and Wu, D. (2020). Transfer learning for brain-computer interfaces: a "
    "Euclidean space data alignment approach. IEEE Transactions on Biomedical Engineering, 67(2), "
    "399–410.",
    "Caruana": "Caruana, R., Niculescu-Mizil, A., Crew, G. and Ksikes, A. (2004). Ensemble "
    "selection from libraries of models. International Conference on Machine Learning.",
    "RandomForest": "Breiman, L. (2001). Random forests. Machine Learning, 45, 5–32.",
    "ExtraTrees": "Geurts, P., Ernst, D. and Wehenkel, L. (2006). Extremely randomized trees. "
    "Machine Learning, 63, 3–42.",
    "Ojala": "Ojala, M. and Garriga, G. C. (2010). Permutation tests for studying classifier "
    "performance. Journal of Machine Learning Research, 11, 1833–1863.",
    "scikit-learn": "Pedregosa, F. et al. (2011). Scikit-learn: machine learning in Python. "
    "Journal of Machine Learning Research, 12, 2825–2830.",
    "CommonSpatialPatterns|CSP": "Ramoser, H., Müller-Gerking, J. and Pfurtscheller, G. (2000). "
    "Optimal spatial filtering of single trial EEG during imagined hand movement. IEEE "
    "Transactions on Rehabilitation Engineering, 8(4), 441–446.",
    "Rao and Wu": "Rao, J. N. K. and Wu, C. F. J. (1988). Resampling inference with complex survey "
    "data. Journal of the American Statistical Association, 83(401), 231–241.",
    "Tsamardinos": "Tsamardinos, I., Greasidou, E. and Borboudakis, G. (2018). Bootstrapping the "
    "out-of-sample predictions for efficient and accurate cross-validation. Machine Learning, 107, "
    "1895–1922.",
    "Welch": "Welch, P. D. (1967). The use of fast Fourier transform for the estimation of power "
    "spectra. IEEE Transactions on Audio and Electroacoustics, 15(2), 70–73.",
}
_SOFTWARE = {  # the report's footer has the other libraries
    name.lower(): name
    for name in [
        "eegrid",
        "Python",
        "NumPy",
        "SciPy",
        "scikit-learn",
        "MNE",
        "pyRiemann",
        "Numba",
        "torch",
    ]
}


def methods(experiment: Experiment) -> list[str]:
    """Write the paragraph, and after it one line for each work that it rests on."""
    if not experiment.ranked:
        return []
    parts = (_data, _cells, _folds, _statistics, _checks, _software)
    paragraph = " ".join(sentence for part in parts for sentence in part(experiment))
    works = [work for pattern, work in _WORKS.items() if re.search(pattern, paragraph)]
    return [paragraph, *sorted([*works, *filter(None, [experiment.problem.citation])])]


def _data(experiment: Experiment) -> Iterator[str]:
    leader = experiment.ranked[0]
    options, held_out = leader.run.options, HeldOut.pooled(leader.cell.held_out.values())
    if not leader.run.summary:  # which an old run lacks
        return
    summary, rows = DataSummary(**leader.run.summary), held_out.rows
    examples = f"{summary.examples:,} examples"
    if summary.length_s and summary.rate_hz:
        examples += f" of {summary.length_s:.4g} s at {summary.rate_hz:.5g} Hz"
    counts = [(summary.recordings, "recording"), (summary.subjects, "subject")]
    whose = " of ".join(f"{n:,} {noun}{'s' * (n != 1)}" for n, noun in counts if n)
    channels = " to ".join(map(str, dict.fromkeys(summary.channels)))
    channels += " channel" if channels == "1" else " channels"
    yield f"The data were {examples}, with {channels}, from {whose}."
    if options.get("end-s") is not None and not options.get("window-s"):
        start_s, end_s = options.get("start-s") or 0, options["end-s"]
        yield f"Each example ran from {start_s:g} to {end_s:g} s, counted from its event."
    scoring = experiment.problem.scoring
    labels = scoring.answers(held_out).rows.labels
    if rows.has_numbers:
        yield f"The numbers to predict ranged from {labels.min():.4g} to {labels.max():.4g}."
    else:
        sizes = np.bincount(labels[labels >= 0], minlength=len(rows.classes))
        classes = [f"{name} ({n:,})" for name, n in zip(rows.classes, sizes, strict=True)]
        yield f"The classes, with their numbers of scored {scoring.unit}, were {_listed(classes)}."
    for line in summary.left_out:
        what = line.removeprefix(ASSUMED)
        yield f"We {'left out' if what == line else 'assumed'} {what[0].lower()}{what[1:]}"
    if (highest_hz := options.get("highest-hz")) and 2 * highest_hz < (summary.rate_hz or np.inf):
        yield (
            f"All above {highest_hz:g} Hz was removed with a "
            f"{'minimum' if options.get('causal') else 'zero'}-phase FIR filter, and the "
            f"signals were resampled to {2 * highest_hz:g} Hz."
        )
    if options.get("causal"):
        yield (
            "All processing was causal: each recursive filter ran forwards only, resampling used "
            "filters of minimum phase, and no decision used later signal."
        )


def _cells(experiment: Experiment) -> Iterator[str]:
    cell, count = experiment.ranked[0].cell, len(experiment.ranked)
    model = "regressor" if experiment.problem.scoring.label_kind == "numbers" else "classifier"
    which = "The model"
    if count > 1:
        yield f"We compared {count} combinations of features and a {model}."
        which = "The best"
    if experiment.dropped:
        yield f"A further {len(experiment.dropped)} were dropped after their first folds."
    if seen := WHAT_A_SCOPE_SEES.get(cell.scope):
        yield f"To answer for a held-out example, {which.lower()} also saw {seen}."
    if len(cell.members) > 1:
        blend = "learnt, weighted mean" if cell.classifier.startswith("stack") else "mean"
        if cell.classifier.startswith("greedy"):
            blend = "mean of a greedy selection (Caruana et al., 2004)"
        blend += " of the ranks" * ("ranks" in cell.classifier)
        members = _listed([" with ".join(names) for names in cell.members])
        yield f"{which} was the {blend} of the predictions of {members}."
        return
    steps = _steps(cell, is_causal=bool(experiment.ranked[0].run.options.get("causal")))
    yield f"{which} had the pipeline {cell.pipeline}{steps}."
    yield f"Its {model} was {cell.classifier}: {cell.classifier_expression}."


def _steps(cell: CellRecord, *, is_causal: bool) -> str:
    """Say what each step does, in its docstring's words. A report runs no code of the user's."""
    if cell.stored_pipeline.pickle:
        return f", which is {cell.pipeline_expression}"
    pipeline = restore(cell.stored_pipeline)
    end = (pipeline[0] if isinstance(pipeline, tuple) else pipeline).attach(SIGNAL)
    said = []
    for step in dict.fromkeys(node.step for node in in_order([end]) if node.step):
        summary = (inspect.getdoc(type(step)) or "").partition("\n")[0].rstrip(".")
        if is_causal:
            summary = summary.replace("zero-phase ", "")
        said.append(f"{step!r}, to {summary[:1].lower()}{summary[1:]}")
    return f", with these steps: {'; '.join(said)}" if said else ", which is the signal as it is"


def _folds(experiment: Experiment) -> Iterator[str]:
    by_target = experiment.ranked[0].cell.held_out
    rows = [each.rows for each in by_target.values()]
    counts = sorted({len(np.unique(each.folds)) for each in rows})
    folds = " to ".join(map(str, dict.fromkeys([counts[0], counts[-1]])))
    whose = f"Each of {len(rows)} subjects had their own model, which" if rows[1:] else "Each model"
    split = experiment.runs[-1].split
    made = f", made by {split}" if "(" in split and not split.startswith("column") else ""
    leaks = any(each.is_open_to_leaks for each in rows)
    held = "that divided recordings" if leaks else f"of whole {rows[0].group_kind}"
    yield f"{whose} was cross-validated in {folds} folds {held}{made}."
    yield "Every step that learns was fitted on a fold's training rows alone."
    mean = ", averaged over the subjects" if rows[1:] else ""
    yield f"The score was the {experiment.findings.score_name}{mean}."


def _statistics(experiment: Experiment) -> Iterator[str]:
    assert experiment.ranking is not None
    unit = experiment.ranking.resampling.unit
    if unit == "nothing":
        yield "Too little was held out for a confidence interval."
        return
    rows = next(iter(experiment.ranked[0].cell.held_out.values())).rows
    yield (
        f"Its 95% confidence interval is Student's, from {DRAWS:,} bootstrap draws of whole "
        f"{rows.group_kind if unit == 'groups' else 'subjects'} (Rao and Wu, 1988)."
    )
    if experiment.findings.cells > 1:
        yield (
            "The reported score is corrected for the choice of the best combination, by the "
            "bootstrap bias correction of Tsamardinos et al. (2018)."
        )
    yield "Chance is the score of the best rule that ignores the signal."
    if diagnostic := experiment.findings.diagnostic:
        yield (
            f"Sensitivity and specificity take {diagnostic['positive']} as the positive class, and "
            "the likelier class as the answer."
        )


def _checks(experiment: Experiment) -> Iterator[str]:
    findings = experiment.findings
    if names := [row["name"] for row in findings.controls]:
        seen = [WHAT_A_CONTROL_SEES.get(name, name) for name in names]
        yield (
            f"As controls, a linear model was scored on the same folds with nothing but "
            f"{_listed(seen, 'or')}; their tests against chance have Bonferroni's correction."
        )
    if permutation := findings.permutation:
        count = permutation["cells"]
        who = f"the best of {count} combinations" if count > 1 else "the model"
        yield (
            f"In a permutation test (Ojala and Garriga, 2010), the labels were shuffled "
            f"{len(permutation['scores']):,} times among {permutation['among']}, and each time "
            f"{who} was scored again."
        )
    if sizes := [row["size"] for row in findings.learning_curve]:
        about = findings.curve_of
        yield (
            f"For a learning curve, {about['pipeline']} with {about['classifier']} was trained on "
            f"{sizes[0]} to {sizes[-1]} {about['unit']} in each fold."
        )


def _software(experiment: Experiment) -> Iterator[str]:
    versions = {name: v for run in experiment.runs for name, v in run.versions.items()}
    named = [f"{shown} {versions[n].split()[0]}" for n, shown in _SOFTWARE.items() if n in versions]
    yield f"The software was {_listed(named)}."


def _listed(items: Sequence[str], word: str = "and") -> str:
    return f" {word} ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
