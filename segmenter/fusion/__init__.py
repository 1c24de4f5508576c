"""Turns several aligners' times for the same boundaries into one."""

from segmenter.fusion.consensus import consensus
from segmenter.fusion.folders import fuse_folders
from segmenter.fusion.module import Fusion, Marked
from segmenter.fusion.park import fit_park, gradient_projection
from segmenter.fusion.robust import fit_robust

__all__ = ["Fusion", "Marked", "consensus", "fit_park", "fit_robust", "fuse_folders", "gradient_projection"]
