"""The commands. This is the only package that knows Hydra."""

from segmenter.cli.main import main

__all__ = ["main"]
