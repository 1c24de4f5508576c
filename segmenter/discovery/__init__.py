"""Finds one speaker's units of sound from audio alone, and maps text to them (Aylett and King 2008)."""

from segmenter.discovery.discover import discover
from segmenter.discovery.settings import PAPER, Discovery

__all__ = ["PAPER", "Discovery", "discover"]
