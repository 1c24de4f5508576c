"""Turns audio into frame scores."""

from segmenter.acoustic.features import FrontEnd
from segmenter.acoustic.gaussian import GaussianMixtures
from segmenter.acoustic.network import ConvNetwork

__all__ = ["ConvNetwork", "FrontEnd", "GaussianMixtures"]
