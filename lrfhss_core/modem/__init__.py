"""LR-FHSS as a radio signal: frames to samples, and recordings to frames.

`waveform` and `synthesis` make signals. `recordings` and `saving` read and write them.

`decoding` cuts a recording into `pieces`, and `receiver` takes each piece through six stages:

1. `channels` splits it into narrow channels. `noise` measures them, and `carriers` cleans them.
2. `search` finds sync words, and `sightings` takes a close look at each.
3. `symbols` turns a hop into one weighted symbol a bit.
4. `headers` decodes a header from one or two sightings.
5. `frames` decodes the payload, while `tracking` follows the carrier from hop to hop.
6. `cancellation` subtracts the frame, and the search begins again.

Headers and payloads share the decoder in `turbo`, which joins `phase_trellis` to `code_trellis`.
"""

from .decoding import decode
from .drawing import draw_recording
from .recordings import read_recording
from .saving import write_recording
from .synthesis import synthesize
from .waveform import locate_hops, modulate

__all__ = ["decode", "draw_recording", "locate_hops", "modulate", "read_recording", "synthesize", "write_recording"]
