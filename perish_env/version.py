"""The release of all three packages. The build reads it from here."""

__version__ = "0.5.0"
__all__ = ["__version__"]
