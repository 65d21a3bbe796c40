"""The tags under which files keep this package's classes; see `common.model_files.tagging`."""

TAGS = {
    "fft/1": "seizure.transforms.spectrum:FFT",
    "slice/1": "seizure.transforms.spectrum:Slice",
    "magnitude/1": "seizure.transforms.spectrum:Magnitude",
    "magnitude-and-phase/1": "seizure.transforms.spectrum:MagnitudeAndPhase",
    "log10/1": "seizure.transforms.spectrum:Log10",
    "resample/1": "seizure.transforms.spectrum:Resample",
    "stats/1": "seizure.transforms.statistics:Stats",
    "wavelet-stats/1": "seizure.transforms.statistics:DaubWaveletStats",
    "unit-scale/1": "seizure.transforms.statistics:UnitScale",
    "unit-scale-feat/1": "seizure.transforms.statistics:UnitScaleFeat",
    "correlation-matrix/1": "seizure.transforms.correlation:CorrelationMatrix",
    "upper-triangle/1": "seizure.transforms.correlation:UpperTriangle",
    "eigenvalues/1": "seizure.transforms.correlation:Eigenvalues",
    "mfcc/1": "seizure.transforms.mfcc:MFCC",
    "time-correlation/1": "seizure.transforms.composites:TimeCorrelation",
    "freq-correlation/1": "seizure.transforms.composites:FreqCorrelation",
    "time-freq-correlation/1": "seizure.transforms.composites:TimeFreqCorrelation",
    "fft-with-time-freq-correlation/1": "seizure.transforms.composites:FFTWithTimeFreqCorrelation",
}
