import numpy as np
import pytest

from eegrid import EegridWarning, InputError, Montage
from region_pooling import regions as module
from region_pooling.montages.subsets import NAMED
from region_pooling.positions import degrees_between, projected
from region_pooling.regions import WEDGES, draw_regions

FULL = Montage.standard("GSN-HydroCel-129")
SPARSE = FULL.pick(NAMED["hydrocel32"])
CAPS = [SPARSE, FULL, Montage.of(NAMED["neonatal"]), Montage.standard("biosemi64")]


def test_the_projection_puts_the_vertex_at_the_origin_and_the_equator_on_the_unit_circle():
    directions = np.array([[0, 0, 1], [0, 1, 0], [-1, 0, 0], [0.5**0.5, 0, 0.5**0.5], [0, 0, -1]])
    expected = [[0, 0], [0, 1], [-1, 0], [0.5, 0], [2, 0]]
    np.testing.assert_allclose(projected(directions), expected, atol=1e-12)


def test_all_sources_of_positions_share_one_frame():
    import mne

    twins = {"Fp1": "E22", "F4": "E124", "C3": "E36", "T4": "E108", "O1": "E70", "Cz": "E129"}
    by_name = Montage.of(f"EEG {name}-Ref" for name in twins)
    info = mne.create_info(Montage.standard("easycap-M1").names[::2], 100, "eeg")
    measured = Montage.from_mne(info.set_montage("easycap-M1"))
    hydrocel = FULL.pick(name.replace("E129", "Cz") for name in twins.values())
    assert np.diag(degrees_between(by_name.positions, hydrocel.positions)).max() < 17
    assert np.diag(degrees_between(Montage.of(measured).positions, measured.positions)).max() < 17
    assert (len(FULL), len(SPARSE), len(FULL.pick(NAMED["hydrocel65"]))) == (129, 32, 65)


@pytest.mark.parametrize(
    ("shape", "count"), list(zip(WEDGES, (27, 32, 16, 32, 18, 12, 24), strict=True))
)
def test_each_vector_gives_the_known_number_of_regions_on_32_electrodes(shape, count, monkeypatch):
    monkeypatch.setattr(module, "WEDGES", (shape,))
    assert np.bincount(draw_regions([SPARSE], 5, 1, seed=0).splits).tolist() == [count] * 5


@pytest.mark.parametrize("min_nodes", [1, 2, 3])
@pytest.mark.parametrize("cap", CAPS, ids=len)
def test_each_split_partitions_the_electrodes_into_balanced_regions(cap, min_nodes):
    regions = draw_regions([cap], 40, min_nodes, seed=1)
    occupants = regions.occupants(cap)
    assert occupants.sum(axis=1).min() >= min_nodes
    for split in range(40):
        assert (occupants[regions.splits == split].sum(axis=0) == 1).all()

    def count(node):
        if node < 0:
            return occupants[~node].sum()
        wedges = 1 + np.isfinite(regions.boundaries[node]).sum()
        counts = [count(child) for child in regions.children[node, :wedges]]
        assert max(counts) - min(counts) <= 1
        return sum(counts)

    assert [count(root) for root in regions.roots] == [len(cap)] * 40


def test_a_denser_montage_is_partitioned_too_with_each_shared_electrode_where_it_was():
    regions = draw_regions([FULL, SPARSE], 10, 1, seed=0)
    occupants = regions.occupants(FULL)
    assert (occupants.sum(axis=0) == 10).all()
    shared = [FULL.index(name) for name in SPARSE]
    np.testing.assert_array_equal(occupants[:, shared], regions.occupants(SPARSE))


def test_regions_that_a_declared_montage_leaves_empty_are_removed():
    middle = FULL.pick(NAMED["hydrocel65"])
    alone, declared = (draw_regions(caps, 25, 1, 0) for caps in ([SPARSE], [middle, SPARSE]))
    occupied = np.flatnonzero(alone.occupants(middle).any(axis=1))
    assert len(occupied) < len(alone.leaves)
    np.testing.assert_array_equal(declared.leaves, occupied)
    np.testing.assert_array_equal(declared.splits[declared.heads], range(25))


def test_a_region_that_a_later_montage_leaves_empty_borrows_the_nearest_electrode():
    regions, later = draw_regions([SPARSE], 5, 1, seed=0), CAPS[2]
    with pytest.warns(EegridWarning, match="9 electrodes leaves some regions empty"):
        members = regions.members(later)
    occupants, reference = regions.occupants(later), regions.occupants(SPARSE)
    assert not occupants.any(axis=1).all()
    for own, before, drawn_on in zip(members, occupants, reference, strict=True):
        centre = projected(SPARSE.positions[drawn_on]).mean(axis=0)
        nearest = np.linalg.norm(projected(later.positions) - centre, axis=1).argmin()
        assert np.flatnonzero(own).tolist() == (np.flatnonzero(before).tolist() or [nearest])


def test_an_electrode_on_a_boundary_goes_to_the_anticlockwise_wedge():
    cut = draw_regions([SPARSE], 1, 1, 0)._replace(
        centroids=np.zeros((1, 2)),
        starts=np.zeros(1),
        boundaries=np.array([[np.pi / 2, np.inf, np.inf]]),
        children=np.array([[~0, ~1, 0, 0]]),
    )
    points = np.array([[1, 0], [1, -1e-9], [0, 1], [1e-9, 1], [50, 50]])
    assert cut.leaves_at(points).tolist() == [[0, 1, 1, 0, 0]]


def test_splits_follow_the_seed_and_not_the_channels_order():
    usual, backwards = (draw_regions([cap], 5, 1, 0) for cap in (SPARSE, SPARSE.pick(SPARSE[::-1])))
    np.testing.assert_equal(usual, backwards)
    assert usual.starts[0] != draw_regions([SPARSE], 5, 1, seed=1).starts[0]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: draw_regions([CAPS[2]], 5, 5, 0), "9 electrodes cannot be split"),
        (lambda: Montage.of(["Cz", "X9"]), "no position for X9"),
        (lambda: Montage.of(["T3", "T7"]), "T7 twice"),
        (lambda: Montage.standard("GSN-Hydrocell-129"), "Did you mean 'GSN-HydroCel-129'"),
        (lambda: Montage(["a", "b"], [[0, 0, 1], [0, 0, 0]]), "not all zero"),
    ],
)
def test_what_cannot_be_done_is_named(make, words):
    with pytest.raises(InputError, match=words):
        make()
