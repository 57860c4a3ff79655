"""The release. It is taken from git when the package is built or installed, so each commit has its own."""

from importlib.metadata import version

__version__ = version("fpt-instrument")
