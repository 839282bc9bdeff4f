"""Quantities as users type them."""


def hertz(text: str) -> float:
    """A frequency, which may have a prefix and a unit.

    >>> hertz("500k"), hertz("2.4 MHz"), hertz("250000")
    (500000.0, 2400000.0, 250000.0)
    """
    text = text.strip().lower().removesuffix("hz").strip()
    scale = {"k": 1e3, "m": 1e6}.get(text[-1:])
    return float(text[:-1]) * scale if scale else float(text)
