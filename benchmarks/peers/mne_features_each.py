"""Time some functions of mne-features, once its workers have started and compiled them."""

import json
import sys
import time

import numpy as np
from mne_features.feature_extraction import extract_features

path, rate_hz, threads, *functions = sys.argv[1:]
examples = np.load(path)
bands = {"pow_freq_bands__freq_bands": np.array([1.0, 4, 8, 13, 30, 45])}
parameters = bands if "pow_freq_bands" in functions else None
for some in examples[:16], examples:
    started = time.perf_counter()
    extract_features(some, float(rate_hz), functions, parameters, n_jobs=int(threads))
print(json.dumps(time.perf_counter() - started))
