"""Train on each recording's own cap, and score on that and on smaller ones."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

from common.data.arrays import ArraySource
from common.data.conforming import Extent, conformed
from common.data.dataset import Dataset
from common.data.folds import MOST_FOLDS, Fold, group_folds
from common.data.source import Layout
from common.data.windows import PickedRecording
from common.io.atomic import stamped
from common.io.csv_text import to_csv
from common.io.examining import describe_whole
from common.io.files import Examine
from common.io.manifest import ManifestRow
from common.io.recording import Recording
from common.io.signal import Signal
from common.pipeline import Array, Pipeline
from common.pipeline.step import SideBySide, with_steps
from common.problems.decision import Predictions
from common.problems.loaders.base import DataRequest
from common.problems.loaders.omissions import rate_doubts, warn_of_doubts
from common.problems.loaders.windows import WindowLoader
from common.problems.options import RecordingOptions, WindowOptions
from common.problems.problem import Demo, Problem
from common.problems.scorings.base import Leaderboard, Scoring, leader, leaders
from common.problems.splitters import Splitter
from common.problems.writers import Writer
from common.results.charts import Chart, ReportTable
from common.results.held_out import HeldOut
from region_pooling.auc import mean_of_known
from region_pooling.montage import Montage, in_name_order, located
from region_pooling.montages import figures
from region_pooling.montages.caps import Cap, cap_doubts, cap_of, check_subset, declared, within
from region_pooling.montages.scores import aucs, by_montage
from region_pooling.montages.simulate import write_subjects
from region_pooling.montages.sources import CapWindows, SubsetWindows
from region_pooling.montages.subsets import FULL, Subsets
from region_pooling.steps import MontageStep, SameElectrodes, fullest


class MontageOptions(WindowOptions):
    """The settings of `montages`.

    montage: the name, among MNE's, of the cap of those rows that name none.
    """

    of_files = (*RecordingOptions.of_files, "montage", "channel")
    free_of_model = (*of_files, "trigger-mask", "start-s", "most-windows")

    montage: str | None = None
    subsets: Subsets = {}


class CapLoader(WindowLoader):
    """A loader of windows on each recording's own cap, and on the subsets that are to be scored."""

    shares_channels = False
    judges_channels = True

    def examiner(self, row: ManifestRow) -> Examine:
        return describe_whole

    def signal(self, recording: Recording, names: tuple[str, ...]) -> Signal:
        return recording.signal(self._cap(recording).channels)

    def windows(self, picked: PickedRecording, variant: Hashable) -> Dataset:
        montage = self._cap(picked.recording).montage
        windows = CapWindows(picked, self.onsets_s(picked), self.options.window_s, montage)
        settled = {"resample-to": picked.rate_hz}
        return Dataset.of(windows, timeline=windows.timeline(view=FULL), options=settled)

    def cut(
        self, recordings: Sequence[PickedRecording], request: DataRequest
    ) -> dict[PickedRecording, list[Dataset]]:
        """Cut each recording on its own cap, to train on, and on each subset, to score as well."""
        parts, faults = super().cut(recordings, request), request.faults
        caps = {picked: self._cap(picked.recording) for picked in recordings}
        warn_of_doubts(
            {p.recording: [*cap_doubts(cap), *rate_doubts(p)] for p, cap in caps.items()}
        )
        labelled = {each.recording: cap.montage for each, cap in caps.items() if each.is_labelled}
        if faults or not labelled:
            return parts
        for name, subset in self.options.subsets.items():
            with faults.collecting():
                check_subset(name, subset, labelled)
        montages = tuple(declared(list(labelled.values()), self.options.subsets).values())
        for picked in (each for each in recordings if each.is_labelled):
            full = parts[picked][0].replace(fit_params={"montages": montages})
            parts[picked] = [full, *self._on_subsets(full)]
        return parts

    def adapt(self, pipeline: Pipeline, dataset: Dataset, *, takes_signals: bool) -> Pipeline:
        """Fit the montage steps. They need only the caps, so they are the same in every fold."""
        montages = dataset.fit_params["montages"]
        settled = _settled(pipeline, montages)
        if takes_signals or _serves_any_montage(pipeline):
            return settled
        return SameElectrodes(fullest(montages)) | settled

    def conformed(self, given: ArraySource) -> ArraySource:
        """Take whichever electrodes there are, in order of name, as a recording's are taken."""
        template = self.template
        assert template is not None
        if given.stored.channel_names is not None:
            montage = in_name_order(located(given.stored.noise(), "This model")[1])
            shape, rate_hz = (0, len(montage), template.layout.samples), template.layout.rate_hz
            layout = Layout.of(shape, rate_hz, montage.names, montage.positions)
            template = replace(template, layout=layout)
        return conformed(given, template, Extent())

    def _cap(self, recording: Recording) -> Cap:
        row = recording.listed
        return cap_of(
            recording, row.channels or self.options.channel, row.montage or self.options.montage
        )

    def _on_subsets(self, full: Dataset) -> Iterator[Dataset]:
        (windows,) = full.sources
        assert isinstance(windows, CapWindows)
        for name, subset in self.options.subsets.items():
            if montage := within(windows.montage, subset):
                yield full.replace(
                    sources=(SubsetWindows(windows, name, montage),),
                    trained=~full.trained,
                    timeline=windows.timeline(view=name),
                )


class BalancedSplitter(Splitter):
    """A splitter into folds of subjects, each of which holds every class."""

    def folds(self, dataset: Dataset) -> list[Fold]:
        return group_folds(dataset, MOST_FOLDS)


class MontageScoring(Scoring):
    """The scoring of whole recordings on each montage."""

    score_name = "AUC of whole recordings, averaged over the montages"
    by_recording = True

    def scores(self, held_out: HeldOut, weights: Array) -> dict[str, Array]:
        each = {f"auc_{name}": found.auc(weights) for name, found in by_montage(held_out).items()}
        return {"score": mean_of_known(list(each.values())), **each}

    def tables(self, leaderboard: Leaderboard) -> Iterator[ReportTable]:
        by_cell = _leading_aucs(leaderboard)
        if len(montages := list(next(iter(by_cell.values())))) > 1:
            rows = [
                [cell, *(f"{auc:.3f}" for auc in own.values())] for cell, own in by_cell.items()
            ]
            yield ReportTable("AUC on each montage", ["cell", *montages], rows)

    def charts(self, leaderboard: Leaderboard) -> Iterator[Chart]:
        yield figures.auc_chart(_leading_aucs(leaderboard))
        timeline = leader(leaderboard)[1].timeline
        caps = [
            Montage(recording.places, list(recording.places.values()))
            for recording in timeline.recordings
        ]
        yield figures.regions_chart(declared(caps, self.options.subsets))


class LabelWriter(Writer):
    """A writer of each recording's label, with its probabilities and its number of electrodes."""

    def files(self, cell: str, predictions: Sequence[Predictions]) -> dict[str, bytes]:
        classes = predictions[0].classes
        rows: list[list[object]] = [
            ["recording", "label", *(f"probability_{name}" for name in classes), "electrodes"]
        ]
        for predicted in predictions:
            (recording,), mean = (
                predicted.examples.required_timeline.recordings,
                predicted.probabilities.mean(axis=0),
            )
            electrodes = predicted.examples.sources[0].layout.channels
            rows.append(
                [recording.name, classes[mean.argmax()], *mean.round(6).tolist(), electrodes]
            )
        return {f"{stamped('labels', cell)}/labels.csv": to_csv(rows)}


class Montages(Problem):
    """Recordings with one label each, from any caps: does a model hold on other electrodes?"""

    name = "montages"
    options_class = MontageOptions
    loader_classes = (CapLoader,)
    splitter_class = BalancedSplitter
    scoring_classes = (MontageScoring,)
    writer_class = LabelWriter
    citation = (
        "Tveitstøl, T. et al. (2024). Introducing Region Based Pooling for handling a varied "
        "number of EEG channels for deep learning models. Frontiers in Neuroinformatics."
    )
    default_pipeline = "bandpass1-45_reref-average"
    auto_cells = tuple(
        (f"bandpass1-45_reref-average_{placing}_{features}_fill-silence", classifier)
        for placing in ("regions3", "zero-fill", "interpolate")
        for features in ("bandpower", "logspectrum")
        for classifier in ("lrC0.01", "et300")
    )
    default_classifier = "inception-rocket"
    demos = {"montages": Demo(write_subjects, is_explained=False)}


def _leading_aucs(leaderboard: Leaderboard) -> dict[str, dict[str, float]]:
    return {cell: aucs(held_out) for cell, held_out in leaders(leaderboard).items()}


def _settled(pipeline: Pipeline, montages: Sequence[Montage]) -> Pipeline:
    return with_steps(
        pipeline, lambda s, _: s.settled(montages) if isinstance(s, MontageStep) else s
    )


def _serves_any_montage(pipeline: Pipeline) -> bool:
    return any(
        all(map(_serves_any_montage, step.branches))
        if isinstance(step, SideBySide)
        else isinstance(step, MontageStep)
        for step in pipeline.pipeline
    )
