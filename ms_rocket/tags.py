"""The tags under which files keep this package's classes; see `common.model_files.tagging`."""

TAGS = {
    "ms-rocket/1": "ms_rocket.steps:MSRocket",
    "rocket/1": "ms_rocket.steps:Rocket",
    "kernels/1": "ms_rocket.kernels:Kernels",
    "amplitude-scale/1": "ms_rocket.amplitude:AmplitudeScale",
    "scaled-amplitude/1": "ms_rocket.amplitude:ScaledAmplitude",
    "unit-ridge/1": "ms_rocket.ridge:UnitRidge",
}
