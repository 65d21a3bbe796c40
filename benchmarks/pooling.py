"""What pooling adds to a training step of the paper's size."""

import torch

from benchmarks.measuring import report, seconds
from eegrid import Montage
from region_pooling.montages.subsets import NAMED
from region_pooling.nn.inception import Inception
from region_pooling.nn.pooling import RegionPooling

BATCH, SAMPLES, SPLITS = 16, 5000, 25


def measure(method: str) -> None:
    full = Montage.standard("GSN-HydroCel-129")
    montages = [full, full.pick(NAMED["hydrocel65"]), full.pick(NAMED["hydrocel32"])]
    pooling = RegionPooling(montages, method, splits=SPLITS)
    network = Inception(pooling.out_channels)
    optimiser = torch.optim.Adam([*pooling.parameters(), *network.parameters()], 1e-4, fused=True)
    signals = torch.randn(BATCH, len(full), SAMPLES)
    features = pooling.features(signals) if pooling.kernels else None
    ready = pooling(signals, full, features).detach()

    def step(pooled: torch.Tensor) -> None:
        optimiser.zero_grad()
        network(pooled).square().mean().backward()
        optimiser.step()

    def pooling_alone() -> None:
        if (pooled := pooling(signals, full, features)).requires_grad:
            pooled.backward(ready)

    step_s = seconds(lambda: step(pooling(signals, full, features)), repeats=3)
    network_s, own_s = seconds(lambda: step(ready), 3), seconds(pooling_alone, 3)
    detail = f"{pooling.out_channels} regions: {own_s:.2f} s forward and back, of {step_s:.2f} s"
    report(f"{method}, % of a step", 100 * own_s / step_s, detail, most=25)
    # This also counts the gradient that the network must pass back to a pooling that learns.
    detail = f"the network alone takes {network_s:.2f} s"
    report(f"{method}, % saved without it", 100 * (1 - network_s / step_s), detail, most=25)


if __name__ == "__main__":
    for each in ("average", "rocket"):
        measure(each)
