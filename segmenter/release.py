"""A new release realigns what an older one wrote, so raise this whenever results change."""

__version__ = "0.2.0"
