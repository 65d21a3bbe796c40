"""The networks. This is the only package that imports torch."""

from common.extras import require

require("torch", "eegrid.nn")
