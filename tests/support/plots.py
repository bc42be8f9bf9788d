"""Reading back what a plot has drawn."""

import numpy as np


def read(line, times):
    """A drawn step function's values."""
    x, y = line.get_xydata().T
    return y[np.searchsorted(x, times, "right") - 1]


def at_risk(ax):
    """The table's cells as drawn: for each row, the text at each time."""
    ax.figure.draw_without_rendering()
    rows = {}
    for text in ax.texts:
        if text.get_ha() == "center":
            rows.setdefault(text.xyann[1], {})[text.xy[0]] = text.get_text()
    return list(rows.values())


def texts(ax):
    written = [*ax.texts, *(ax.get_legend().texts if ax.get_legend() else [])]
    return [" ".join(text.get_text().split()) for text in written]
