"""The release's number, which ``meson.build`` repeats."""

__version__ = "0.4.0"
