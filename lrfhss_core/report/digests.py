"""Short digests of tables and figures, by which nbval notices a change that it could not see otherwise."""

import hashlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle


def of_text(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:10]


def of_figure(figure: Figure) -> str:
    """The digest of the words and the shapes in a figure's axes."""
    parts = []
    for ax in figure.axes:
        parts += [text.get_text() for text in ax.texts]
        parts.append(repr(rounded(number for shape in _shapes(ax) for number in np.ravel(shape))))
    return of_text("".join(parts))


def _shapes(ax: Axes) -> Iterator[Any]:
    """The coordinates of all shapes, and the colours of the lines and points."""
    for line in ax.lines:
        yield line.get_xydata()
        yield to_rgb(line.get_color())
    for patch in ax.patches:
        if isinstance(patch, Rectangle):
            yield patch.get_bbox().get_points()
    for collection in ax.collections:
        if isinstance(collection, PathCollection):
            yield collection.get_offsets()
            yield collection.get_facecolor()
        elif isinstance(collection, PolyCollection | LineCollection):
            yield from (path.vertices for path in collection.get_paths())


def rounded(values: Iterable[float]) -> list[float]:
    return [six_digits(value) for value in values]


def six_digits(value: float) -> float:
    """A number to six digits, the same on every processor.

    The last bits of a float depend on the processor, and would decide a tie such as 12345.65, or the digits of a zero
    that came out as 1e-17. Rounding to ten digits first removes them.
    """
    if abs(value) < 1e-12:
        return 0.0
    ten_digits = float(f"{value:.10g}")
    return float(f"{ten_digits:.6g}")
