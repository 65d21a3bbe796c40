"""The tags under which files keep this package's classes; see `common.model_files.tagging`."""

TAGS = {
    "montage/1": "region_pooling.montage:Montage",
    "regions/1": "region_pooling.regions:Regions",
    "region-average/1": "region_pooling.steps:RegionAverage",
    "zero-fill/1": "region_pooling.steps:ZeroFill",
    "interpolate/1": "region_pooling.steps:Interpolate",
    "averaged-regions/1": "region_pooling.steps:AveragedRegions",
    "filled/1": "region_pooling.steps:Filled",
    "same-electrodes/1": "region_pooling.steps:SameElectrodes",
    "channel-kernels/1": "region_pooling.channel_features:ChannelKernels",
    "design/1": "region_pooling.design:Design",
    "region-network/1": "region_pooling.network:RegionNetwork",
}
