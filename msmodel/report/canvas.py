"""What all figures share: panels, colours, safe labels, and saving."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from msmodel.errors import InputError, printable
from msmodel.report.files import file_stem, write_file

FORMATS = ("png", "svg", "pdf")
# Okabe and Ito's colours, which people with colour blindness can tell apart, then some more.
COLOURS = [
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#555555",
    "#882255",
    "#999933",
    "#332288",
    "#44AA99",
    "#AA4499",
    "#BBBBBB",
]
_STYLE = {
    "text.parse_math": False,  # a `$` in a name is a dollar sign
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "svg.hashsalt": "msmodel",
}


class _ShownFigure(Figure):
    """Shows itself in Jupyter without pyplot."""

    def _repr_png_(self) -> bytes:
        return figure_bytes(self, "png")


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def label(text: Any) -> str:
    """Matplotlib leaves a label that starts with `_` out of the legend."""
    shown = " ".join(printable(str(text)).split())
    return (" " if shown.startswith("_") else "") + (shown if len(shown) <= 60 else shown[:57] + "...")


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def panels(
    count: int, size: tuple[float, float] = (3.4, 2.6), across: int = 3, **shared: Any
) -> tuple[Figure, list[Any]]:
    columns = 2 if count == 4 and across == 3 else min(count, across)
    rows = math.ceil(count / columns)
    scale = 1.45 if count == 1 and size[0] < 4 else 1
    figure = _ShownFigure(figsize=(scale * size[0] * columns + 0.8, scale**0.6 * size[1] * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for position in range(count, len(axes)):
        axes[position].remove()
        axes[position - columns].tick_params(labelbottom=True)
    return figure, axes[:count]


def legend(figure: Figure) -> None:
    entries = {
        text: handle for axes in figure.axes for handle, text in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        figure.legend(entries.values(), entries, loc="outside right upper")


def figure_bytes(figure: Figure, kind: str) -> bytes:
    content = io.BytesIO()
    metadata = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}, "png": {"Software": None}}[kind]
    with styled():
        figure.savefig(content, format=kind, dpi=130, metadata=metadata)
    return content.getvalue()


def save_figures(figures: dict[str, Figure], folder: Path, kinds: str, prefix: str = "") -> list[Path]:
    wanted = kinds.lower().replace(",", " ").split()
    if not wanted or set(wanted) - set(FORMATS):
        raise InputError(f"figures are saved as {', '.join(FORMATS)}, not `{kinds}`")
    paths = []
    taken = set()
    for name, figure in figures.items():
        stem = name.replace(" ", "_")
        if file_stem(stem.lower(), any_alphabet=True) != stem.lower() or stem.lower() in taken:
            stem = file_stem(name, any_alphabet=True)
        taken.add(stem.lower())
        for kind in wanted:
            paths.append(folder / f"{prefix}{stem}.{kind}")
            write_file(paths[-1], figure_bytes(figure, kind))
    return paths
