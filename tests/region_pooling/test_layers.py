import numpy as np
import pytest
import torch

from eegrid import EegridWarning, InputError, Montage
from region_pooling.design import POOLINGS
from region_pooling.montages.subsets import NAMED
from region_pooling.nn.inception import Inception, InceptionModule
from region_pooling.nn.pooling import RegionPooling

FULL = Montage.standard("biosemi64")
SPARSE = FULL.pick(NAMED["10-20"])


@pytest.fixture(autouse=True)
def _one_seeded_thread():
    torch.set_num_threads(1)
    torch.manual_seed(0)


def made(method):
    return RegionPooling([FULL, SPARSE], method, splits=3, kernels=8, field=30).double()


@pytest.fixture(params=POOLINGS)
def pooling(request):
    return made(request.param)


def noise(montage, examples=3):
    return torch.randn(examples, len(montage), 60, dtype=torch.float64)


def members(pooling, montage=FULL):
    return torch.as_tensor(pooling.regions.members(montage))


def test_weights_sum_to_one_over_a_regions_own_channels(pooling):
    weights = pooling.weights(noise(FULL), FULL)
    torch.testing.assert_close(
        weights.sum(dim=2), torch.ones_like(weights[:, :, 0]), atol=1e-6, rtol=0
    )
    assert (weights[:, members(pooling)] > 0).all()
    assert not weights[:, ~members(pooling)].any()


def test_the_output_is_the_weighted_sum_standardised_over_time(pooling):
    signals = 7 + noise(FULL)
    weights = pooling.weights(signals, FULL)
    sums = ((weights if weights.ndim == 4 else weights[..., None]) * signals[:, None]).sum(dim=2)
    spread, mean = torch.std_mean(sums, dim=-1, correction=0, keepdim=True)
    torch.testing.assert_close(pooling(signals), (sums - mean) / (spread + 1e-8))


def test_output_is_independent_of_the_channels_order(pooling):
    signals, order = noise(FULL), torch.randperm(len(FULL))
    shuffled = FULL.pick(FULL[n] for n in order)
    torch.testing.assert_close(pooling(signals[:, order], shuffled), pooling(signals, FULL))


def test_a_batch_that_mixes_montages_equals_its_examples_one_by_one(pooling):
    later = Montage.of(NAMED["neonatal"])
    montages = [SPARSE, FULL, later, FULL, SPARSE]
    signals = [noise(montage)[0] for montage in montages]
    network = Inception(pooling.out_channels, depth=3, filters=2).double()
    network(pooling(noise(FULL)))  # so that the batch norms hold statistics
    pooling.eval(), network.eval()
    with pytest.warns(EegridWarning, match="borrows"):
        together = pooling(signals, montages)
    alone = [pooling(x[None], montage) for x, montage in zip(signals, montages, strict=True)]
    torch.testing.assert_close(together, torch.cat(alone))
    torch.testing.assert_close(network(together), torch.cat(list(map(network, alone))))


@pytest.mark.parametrize("method", ["rocket", "continuous", "head"])
def test_gradients_reach_every_pooling_weight_through_any_network(method):
    pooling = RegionPooling([FULL, SPARSE], method, splits=3, min_nodes=2, kernels=8, field=30)
    pooling.double()
    linear = torch.nn.Linear(60 * pooling.out_channels, 1).double()
    torch.nn.Sequential(pooling, torch.nn.Flatten(), linear)(
        noise(FULL, 8)
    ).square().sum().backward()
    assert list(pooling.parameters())
    for name, parameter in pooling.named_parameters():
        assert (parameter.grad != 0).all(), name


def test_flat_signals_give_zeros_and_finite_gradients(pooling):
    signals = torch.zeros(2, len(FULL), 60, dtype=torch.float64, requires_grad=True)
    pooled = pooling(signals)
    (pooled * torch.randn_like(pooled)).sum().backward()
    assert not pooled.any()
    assert all(each.grad.isfinite().all() for each in [signals, *pooling.parameters()])


def test_the_features_are_each_unpadded_kernels_share_of_positives_and_maximum():
    pooling, signals = made("rocket"), noise(FULL, 1)
    kernels, expected = pooling.kernels.kernels, []
    for row, length, bias, dilation in zip(
        kernels.rows(), kernels.lengths, kernels.biases, kernels.scales, strict=True
    ):
        assert (length - 1) * dilation < 30
        weights = torch.tensor(row[:length]).view(1, 1, -1)
        outputs = bias + torch.conv1d(signals[0, :, None], weights, dilation=int(dilation))[:, 0]
        expected += [(outputs > 0).double().mean(dim=1), outputs.amax(dim=1)]
    torch.testing.assert_close(
        pooling.features(signals)[0], torch.stack(expected, 1), atol=1e-4, rtol=0
    )


def test_rocket_attention_follows_its_formula_region_by_region():
    pooling, signals = made("rocket"), noise(FULL)
    z, weights = pooling.features(signals), pooling.weights(signals, FULL)
    for region, own in enumerate(members(pooling)):
        expected = (z[:, own] @ pooling.attention.w[region]).softmax(dim=1)
        torch.testing.assert_close(weights[:, region, own], expected)


def test_the_head_region_follows_its_formula_region_by_region():
    pooling, signals = made("head"), noise(FULL, 1)
    z, weights = pooling.features(signals)[0], pooling.weights(signals, FULL)[0]
    mask, attention = members(pooling), pooling.attention
    for split, head in enumerate(pooling.regions.heads):
        z_head = z[mask[head]]
        torch.testing.assert_close(
            weights[head, mask[head]], (z_head @ attention.w[split]).softmax(0)
        )
        others = [r for r in np.flatnonzero(pooling.regions.splits == split) if r != head]
        for region, w1, w2 in zip(others, attention.w1[split], attention.w2[split], strict=True):
            search = ((z_head @ w1.T) * (z_head @ w2.T).softmax(dim=0)).sum(dim=0)
            cosines = torch.cosine_similarity(z[mask[region]] @ w1.T, search[None])
            torch.testing.assert_close(weights[region, mask[region]], cosines.softmax(dim=0))


def test_continuous_attention_equals_an_inception_module_for_each_region():
    pooling, signals = made("continuous"), 1 + noise(FULL)
    attention, modules = pooling.attention, []
    with torch.no_grad():
        attention.gain.uniform_(0.5, 2), attention.shift.normal_()
        for region in range(pooling.out_channels):
            module = InceptionModule(1, filters=2, bottleneck=32, length=40).double()
            parts = [attention.bottleneck, *attention.branches, attention.after_pool]
            for own, every in zip(
                module.parameters(), [*parts, attention.gain, attention.shift], strict=True
            ):
                own.copy_(every[region].view_as(own))
            modules.append(module)
    for is_training in (True, False):
        weights = pooling.train(is_training).weights(signals, FULL)
        for region, (module, own) in enumerate(zip(modules, members(pooling), strict=True)):
            maps = module.train(is_training)(signals[:, own].reshape(-1, 1, 1, 60))
            expected = maps.mean(dim=1).view(3, -1, 60).softmax(dim=1)
            torch.testing.assert_close(weights[:, region, own], expected)


@pytest.mark.parametrize("method", ["average", "rocket", "continuous"])
def test_every_tensor_follows_the_signals_to_another_device(method):
    pooling, signals = made(method), noise(FULL)
    features = pooling.features(signals).to("meta") if pooling.kernels else None
    network = Inception(pooling.out_channels, depth=3, filters=2).double().to("meta")
    logits = network(pooling.to("meta")(signals.to("meta"), FULL, features))
    assert (logits.device.type, logits.shape) == ("meta", (3, 1))


def test_the_inception_network_has_the_published_size():
    def module(inputs):
        return 2 * 32 * inputs + 32 * 32 * (40 + 20 + 10) + 2 * 128

    expected = module(129) + 5 * module(128) + 2 * (129 * 128 + 2 * 128) + 129
    assert sum(p.numel() for p in Inception(129).parameters()) == expected


def test_signals_that_do_not_fit_their_montage_are_refused():
    with pytest.raises(InputError, match=r"\[19\] channels for montages of \[64\]"):
        made("average")(noise(SPARSE))
