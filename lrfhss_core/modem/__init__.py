"""LR-FHSS as a radio signal: frames to samples, and recordings to frames.

The receiver's files follow the signal: `channels`, `carriers`, `search`, `symbols`, `sighting`, `headers`, `tracking`,
`frames` and `cancellation`. `receiver` runs them in order. Headers and payloads share the decoder in `turbo`.
"""

from .decoding import decode
from .drawing import draw_recording
from .hops import locate_hops
from .reading import read_recording
from .synthesis import synthesize
from .waveform import modulate
from .writing import write_recording

__all__ = ["decode", "draw_recording", "locate_hops", "modulate", "read_recording", "synthesize", "write_recording"]
