"""Spectra in text: libraries, spectrometers' files and plain tables."""

from ._spectra_text import read_text_spectra

__all__ = [
    "read_text_spectra",
]  # fmt: skip
