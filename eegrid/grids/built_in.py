"""The built-in grids."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BuiltInGrid:
    """A grid that has a name, with its cells as SPECs."""

    summary: str
    pipelines: tuple[str, ...]
    classifiers: tuple[str, ...]
    ensembles: tuple[str, ...] = ()


_SCALINGS = ("none", "us", "usf")
_CLEANING = ("bandpass1-45_reref-average",)
_SMALL_NETWORKS = {
    pooling: f"inception-{pooling}{size}-d3-f8-l20-e12-lr0.003"
    for pooling, size in {
        "average": "-s5",
        "rocket": "-s5-k100",
        "continuous": "-s5",
        "head": "-s5-k100",
        "zero-fill": "",
        "spline": "",
    }.items()
}

_POWERS = "bandpower1-4-8-12-16-24-32-48-70-100-140-180"
_FAST = f"{_POWERS}+time-correlation-r400-us+stats"
_ACCURATE = (
    (_FAST, "et300"),
    (f"{_POWERS}+stats+cov_tangent", "et300"),
    ("fft-with-time-freq-corr-1-48-r400-usf", "rf300Bf"),
)

GRIDS = {
    "fast": BuiltInGrid(
        "One quick cell for seizure: band powers, correlations and amplitudes, with extra trees.",
        (_FAST,),
        ("et300",),
    ),
    "accurate": BuiltInGrid(
        "One cell for seizure: the mean of fast, its twin with tangents, and a small winner.",
        (),
        (),
        (f"Mean{_ACCURATE}",),
    ),
    "hills-table": BuiltInGrid(
        "The 29 pipelines of section 9 of Hills' report, with his forest of 150 trees.",
        (
            *(f"fft-with-time-freq-corr-1-48-r400-{scaling}" for scaling in _SCALINGS),
            *(f"gen_fft-with-time-freq-corr-1-48-r400-{scaling}" for scaling in _SCALINGS),
            *(f"time-freq-correlation-1-48-r400-{scaling}" for scaling in _SCALINGS),
            *(f"time-correlation-r400-{end}" for end in (*_SCALINGS, "us-noeig", "us-nocorr")),
            *(
                f"freq-correlation-1-48-nofft-{end}"
                for end in (*_SCALINGS, "us-noeig", "us-nocorr")
            ),
            *(f"fft_slice1-{end}_mag_log10" for end in (48, 64, 96, 128, 160)),
            *("fft_mag_log10", "stats", "dwtdb4stats", "resample400_dwtdb4stats"),
            "resample400_mfcc",
        ),
        ("rf150mss2Bfrs0",),
    ),
    "lundy-table": BuiltInGrid(
        "Table I of Lundy and O'Toole, for the problem bursts, and the original ROCKET.",
        (
            *(
                f"msrocket10000{variant}"
                for variant in ("-no-scale", "-ms", "", "-ms-hlf-dilation")
            ),
            "rocket10000",
        ),
        ("unit-ridge",),
    ),
    "tveitstol-table": BuiltInGrid(
        "Tveitstøl et al.'s four poolings and two baselines, for the problem montages. For a GPU.",
        _CLEANING,
        (
            *("inception-average", "inception-rocket", "inception-continuous-s10-e20-b2"),
            *("inception-head-s50-b8", "inception-zero-fill-b8", "inception-spline-b32"),
        ),
    ),
    "tveitstol-small": BuiltInGrid(
        "The same six with a network that two cores train in minutes.",
        _CLEANING,
        tuple(_SMALL_NETWORKS.values()),
    ),
    "demo-bursts": BuiltInGrid(
        "Two small sets of random kernels and a plain baseline.",
        ("msrocket200", "rocket200", "stats"),
        ("unit-ridge",),
    ),
    "demo-grading": BuiltInGrid(
        "The paper's grader, with eight Gaussians and with one.",
        ("neonatal55_supervector", "neonatal55_supervector-g1"),
        ("voting-svm",),
    ),
    "demo-labels": BuiltInGrid(
        "Band powers, the log spectrum and the tangent space, with two quick classifiers.",
        ("bandpower", "fft_band1-30hz_mag_log10", "bandpass4-13_cov_tangent"),
        ("lrC0.1", "et100"),
    ),
    "demo-montages": BuiltInGrid(
        "Two poolings and both baselines, before a small network.",
        _CLEANING,
        tuple(_SMALL_NETWORKS[name] for name in ("average", "rocket", "zero-fill", "spline")),
    ),
    "demo-montages-plain": BuiltInGrid(
        "Average pooling and both baselines before band powers, which need no torch.",
        tuple(
            f"{_CLEANING[0]}_{step}_bandpower" for step in ("regions3", "zero-fill", "interpolate")
        ),
        ("lrC0.01", "et100"),
    ),
    "demo-numbers": BuiltInGrid(
        "Band powers and a plain baseline, with a ridge and extra trees as regressors.",
        ("bandpower", "stats"),
        ("ridge", "et50mss10"),
    ),
    "demo-seizure": BuiltInGrid(
        "Four pipelines and three quick classifiers: a first look at new data.",
        (
            "fft-with-time-freq-corr-1-48-r400-usf",
            "fft_slice1-48_mag_log10",
            "time-correlation-r400-us",
            "stats",
        ),
        ("rf50mss2Bfrs0", "et100", "lrC0.01"),
    ),
    "demo-trials": BuiltInGrid(
        "The tangent space of the motor rhythms, band powers and a plain baseline.",
        ("bandpass8-30_cov_tangent", "bandpower", "stats"),
        ("lrC0.1", "et100"),
    ),
    "demo-seizure-events": BuiltInGrid(
        "Two pipelines and two quick classifiers for continuous recordings.",
        ("bandpower", "bandpass2-30_stats"),
        ("rf15", "lrC0.1"),
    ),
}
