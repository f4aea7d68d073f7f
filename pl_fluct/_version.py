"""The version, apart from `__init__` so that no file has to import the whole package for it."""

__version__ = "0.1.0"
