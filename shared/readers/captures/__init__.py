"""Pressure ripple captures, read by what the file holds and not by its name."""

from shared.readers.captures.reading import read_capture
from shared.readers.captures.wav import write_wav

__all__ = ["read_capture", "write_wav"]
