"""Pickles of a loaded tensor name this module."""

from ascpd._io.readers import load

__all__ = ["load"]
