"""Tables in Markdown, and figures."""

import numpy as np
from matplotlib.figure import Figure

ORDER_SLACK = 0.3  # by which a measured order may miss the one that is claimed


def table(title, header, rows):
    """`None` stands for a value that the paper does not give."""
    cells = [header, *([_text(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    lines = ["| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells]
    print("", title, "", *lines, "", sep="\n", flush=True)


def _text(value):
    if isinstance(value, float):
        return f"{value:.2e}"
    if isinstance(value, int):
        return f"{value:,}"
    return "" if value is None else value


def order(counts, errors, dimension=1):
    """The order of convergence between the last two counts of points, in so many dimensions."""
    return float(-dimension * np.log(errors[-1] / errors[-2]) / np.log(counts[-1] / counts[-2]))


def panels(rows, columns, size=(4.2, 3.4)):
    """A figure and its axes, each of this size in inches."""
    figure = Figure(figsize=(columns * size[0], rows * size[1]), dpi=130, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


def curves(ax, lines, x, y):
    """Log–log curves, from labels to (counts, errors)."""
    for label, (counts, errors) in lines.items():
        ax.loglog(counts, errors, "o-", markersize=4, label=label)
    ax.set(xlabel=x, ylabel=y)
    ax.tick_params(which="minor", labelsize=6, rotation=45)
    ax.grid(color="0.92")
    ax.legend(frameon=False)
