"""The life cycle: one panel for each transition step, which keeps a model of many states legible."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch

from msmodel.records import Record
from msmodel.report.canvas import colour, label, panels

_REST = "#b5b5b5"
Place = tuple[float, float]


def diagram(states: Sequence[str], steps: Sequence[Record]) -> Figure:
    transitions = [step for step in steps if step["kind"] == "transition"]
    side = max(3.6, 1.6 + 0.27 * len(states))
    figure, axes = panels(len(transitions), (side, side), across=2)
    for step, axis in zip(transitions, axes, strict=True):
        _panel(axis, states, step)
    return figure


def _places(states: Sequence[str], step: Record) -> tuple[dict[str, Place], dict[str, Place]]:
    """On a circle, where no arrow crosses a state; or in two columns, if the step passes through other labels."""
    if {*step["rows"], *step["columns"]} <= set(states):
        turns = {state: math.pi * (1 - 2 * n / len(states)) for n, state in enumerate(states)}
        circle = {state: (math.cos(turn), math.sin(turn)) for state, turn in turns.items()}
        return circle, circle
    left, right = (
        {name: (x, 1 - 2 * (n + 0.5) / len(step[side])) for n, name in enumerate(step[side])}
        for x, side in ((-1.0, "rows"), (1.0, "columns"))
    )
    return left, right


def _panel(axes: Any, states: Sequence[str], step: Record) -> None:
    sources, targets = _places(states, step)
    boxes = {}
    for name, position in {*sources.items(), *targets.items()}:
        style = {"boxstyle": "round,pad=0.3", "facecolor": "#f4f6f8", "edgecolor": "#444444", "linewidth": 0.8}
        boxes[position] = axes.text(
            *position,
            label(name),
            ha="center",
            va="center",
            fontsize=8 if len(states) > 8 else 10,
            bbox=style,
            zorder=3,
        )
    colours: dict[str, str] = {"*": _REST}
    for row, cells in zip(step["rows"], step["cells"], strict=True):
        for column, cell in zip(step["columns"], cells, strict=True):
            start, end = sources[row], targets[column]
            if cell == "-" or (cell == "*" and start == end):
                continue
            shade = colours.setdefault(cell, colour(len(colours) - 1))
            if start == end:
                axes.add_patch(
                    Circle(
                        (start[0] * 1.17, start[1] * 1.14 + 0.1 * (abs(start[1]) < 0.3)),
                        0.11,
                        fill=False,
                        color=shade,
                        linewidth=1.4,
                    )
                )
                continue
            ends = {"patchA": boxes[start].get_bbox_patch(), "patchB": boxes[end].get_bbox_patch()}
            # Towards the centre, away from the states in between; by different amounts, so that a pair stays apart.
            clockwise = start[0] * end[1] - start[1] * end[0] <= 1e-9
            rad = (0.3 if clockwise else -0.55) if math.dist(start, end) < 1.5 else 0.08
            bend = f"arc3,rad={rad if sources is targets else 0}"
            axes.add_patch(
                FancyArrowPatch(
                    start,
                    end,
                    arrowstyle="-|>",
                    mutation_scale=11,
                    color=shade,
                    connectionstyle=bend,
                    linewidth=1.1,
                    zorder=4 if cell != "*" else 3.5,
                    **ends,
                )
            )
    for cell, shade in colours.items():
        axes.plot([], [], color=shade, label="the rest" if cell == "*" else label(cell))
    axes.legend(
        loc="upper center", bbox_to_anchor=(0.5, 0.02), ncols=3 if max(map(len, colours)) < 14 else 1, fontsize=8
    )
    axes.set(xlim=(-1.4, 1.4), ylim=(-1.35, 1.35), aspect="equal", title=label(step["name"] or "transition"))
    axes.axis("off")
