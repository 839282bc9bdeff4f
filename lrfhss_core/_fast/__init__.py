"""Compiled kernels that give what the four stages give, frame for frame, only faster. A reader can skip them.

    drawing.py      stage 1, `traffic.py`: the frames, in blocks
    collisions.py   stages 2 and 3, `hops.py` and `collisions.py`: the ticks of each frame that are hit
      pieces.py       how a frame is cut into masks of 64 ticks
      rings.py        the cells in which those masks meet
      lanes.py        a block of frames, sorted by the ring that each belongs to
      capture.py      the same collisions, where a strong hop survives weak ones
    gateway.py      stage 4, `gateway.py`: the pool of demodulators
      counting.py     the paper's decoder, which counts clean fragments
      erasures.py     the real code as the decoder

Each block of frames passes through all of these before the next is drawn, so no table of hops is ever made.
"""
