"""What carries out large runs and sweeps: it hands the frames to compiled code, and counts what comes back."""
