"""Layers for networks of your own. They need the extra `deep`."""

from region_pooling.nn.inception import Inception
from region_pooling.nn.pooling import RegionPooling

__all__ = ["Inception", "RegionPooling"]
