"""What a gateway makes of the frames: collisions, decoding, and its pool of demodulators."""
