"""The version, which the build and every archive read."""

__version__ = "0.4.0"
