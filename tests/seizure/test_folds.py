import numpy as np
import pytest
from sklearn.model_selection import train_test_split

from common.data.folds import check_folds
from eegrid import Pipeline
from seizure import folds
from seizure.problem import SeizureProblem
from seizure.simulate import write_clip
from seizure.subject import EARLY, INTERICTAL, LATE
from tests.recordings import load


@pytest.fixture
def subject(tmp_path):
    """Clips whose samples count on from clip to clip, so that each shows where it came from."""

    def make(lengths, interictal=23, generates=False):
        latencies = [latency for length in lengths for latency in range(length)]
        for kind, clips in [("ictal", latencies), ("interictal", [None] * interictal)]:
            for n, latency in enumerate(clips):
                path = tmp_path / "S" / f"S_{kind}_segment_{n + 1}.mat"
                write_clip(path, np.tile(np.arange(6.0) + 6 * n, (2, 1)), 6, latency)
        return load(tmp_path / "S", SeizureProblem(), Pipeline(generates))[0]

    return make


def test_latency_15_is_early_and_16_is_late(subject):
    labels = subject([18], interictal=1).labels
    assert labels.tolist() == [EARLY] * 16 + [LATE] * 2 + [INTERICTAL]


@pytest.mark.parametrize(("n_seizures", "n_folds"), [(2, 2), (5, 5), (7, 5)])
def test_default_folds_hold_out_each_clip_once_in_whole_seizures_and_blocks(
    subject, n_seizures, n_folds
):
    examples = subject([3] * n_seizures)
    made = folds.whole_seizures(examples)
    check_folds(made, examples)
    assert len(made) == n_folds
    assert sorted(np.concatenate([fold.test for fold in made])) == list(range(len(examples.labels)))
    for fold in made:
        interictal = fold.test[examples.labels[fold.test] == INTERICTAL]
        assert set(np.diff(interictal)) == {1}
        assert (len(fold.test) - len(interictal)) in (3, 6)


@pytest.mark.parametrize(
    ("lengths", "held_out"),
    [([2, 4], [0]), ([3, 3, 3], [1]), ([5, 2, 4, 3], [2, 3]), ([3, 5, 3, 6, 2], [0, 1])],
)
def test_hills_split_takes_middling_seizures_and_scikit_learns_clips(subject, lengths, held_out):
    examples = subject(lengths)
    (fold,) = folds.hills(examples)
    is_ictal = examples.labels[fold.test] != INTERICTAL
    assert sorted(set(examples.groups[fold.test[is_ictal]])) == held_out
    _, expected = train_test_split(np.arange(23), test_size=0.5, random_state=0)
    assert (fold.test[~is_ictal] - sum(lengths)).tolist() == sorted(expected)


def test_generated_clips_join_neighbours_of_one_seizure_and_one_class(subject):
    examples = subject([70, 3], generates=True)  # the first seizure spans two chunks
    joined = examples.sources[-1]
    data = np.concatenate([joined.read(chunk).data for chunk in joined.base.chunks()])
    firsts = [*range(15), *range(16, 69), 70, 71]
    np.testing.assert_array_equal(data[:, 0], [np.arange(6) + 6 * n + 3 for n in firsts])
    assert examples.labels[~examples.scored].tolist() == [EARLY] * 15 + [LATE] * 53 + [EARLY] * 2


@pytest.mark.parametrize("split", [folds.whole_seizures, folds.hills])
def test_generated_clips_follow_their_seizure_and_are_never_scored(subject, split):
    examples, plain = subject([4, 5, 6], generates=True), split(subject([4, 5, 6]))
    for fold, without in zip(split(examples), plain, strict=True):
        np.testing.assert_array_equal(fold.test, without.test)
        extra = np.setdiff1d(fold.train, without.train)
        assert len(extra)
        assert not set(examples.groups[extra]) & set(examples.groups[fold.test])
