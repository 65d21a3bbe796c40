"""Train on one montage and predict on another, after Tveitstøl et al. (2024).

Only `region_pooling.nn` imports torch.
"""

from region_pooling.montage import Montage
from region_pooling.steps import Interpolate, RegionAverage, ZeroFill

__all__ = ["Interpolate", "Montage", "RegionAverage", "ZeroFill"]
