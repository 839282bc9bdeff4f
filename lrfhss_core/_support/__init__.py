"""Plumbing that knows nothing of LR-FHSS: checks of arguments, seeded streams, progress bars and compiling."""
