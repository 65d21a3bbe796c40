"""Networks of your own, and layers for them. They need the extra `deep`."""

from common.networks.network import Network
from region_pooling.nn.inception import Inception
from region_pooling.nn.pooling import RegionPooling

__all__ = ["Inception", "Network", "RegionPooling"]
