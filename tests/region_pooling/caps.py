"""A small simulated data set on 10–20 caps."""

from pathlib import Path

import numpy as np

from eegrid import Montage
from region_pooling.montages.subsets import NAMED
from tests.recordings import write_edf

TEN_TWENTY = Montage.of(NAMED["10-20"])
RATE_HZ = 100


def signals(montage, label, seed, seconds=6):
    """Noise, and for the label 1 a rhythm that is strongest on the left."""
    rng = np.random.default_rng(seed)
    rhythm = np.sin(2 * np.pi * 20 * np.arange(seconds * RATE_HZ) / RATE_HZ + rng.uniform(0, 6))
    noise = rng.normal(size=(len(montage), len(rhythm)))
    return 16 * (0.8 * noise + label * np.outer(1 - montage.positions[:, 0], rhythm))


def write_caps(montages=(TEN_TWENTY,) * 10, unlabelled=()):
    rows = ["file,subject,label"]
    for number, montage in enumerate([*montages, *unlabelled]):
        write_edf(
            Path(f"data/s{number}.edf"),
            signals(montage, number % 2, number),
            RATE_HZ,
            list(montage),
        )
        rows.append(
            f"s{number}.edf,s{number},{('no', 'yes')[number % 2] * (number < len(montages))}"
        )
    Path("data/manifest.csv").write_text("\n".join(rows))
