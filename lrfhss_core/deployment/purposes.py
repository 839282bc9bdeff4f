"""What a deployment draws random numbers for. Each purpose has streams of its own, so that none disturbs another."""

SCATTERING, ARRIVALS, HOLDING, CHOICES, CRYSTALS, SHADOWING, TIES, SAMPLING = range(32, 40)
