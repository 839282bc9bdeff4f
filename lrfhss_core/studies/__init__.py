"""Questions that take many runs: sweeps and their summaries, theory, capacity and family design."""
