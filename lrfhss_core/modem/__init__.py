"""LR-FHSS as a radio signal: frames to samples, and recordings to frames."""

from .decoding import decode
from .synthesis import synthesize
from .waveform import modulate

__all__ = ["decode", "modulate", "synthesize"]
