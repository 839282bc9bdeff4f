"""LR-FHSS as a radio signal: frames to samples, and recordings to frames."""

from .decoding import decode
from .waveform import modulate, synthesize

__all__ = ["decode", "modulate", "synthesize"]
