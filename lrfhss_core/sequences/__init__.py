"""Hopping sequences: their constructions, the families made from them, and their Hamming correlation."""
