"""The figures of each kind of result, drawn from its document."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from msmodel.records import Record, at_text
from msmodel.report.canvas import colour, label, legend, panels, styled
from msmodel.report.diagram import diagram
from msmodel.report.tables import Document

_ORDERED = ("time", "day", "age", "cohort", "season", "year")
_MOST_PANELS, _MOST_SERIES, _MOST_TRACES = 36, 8, 16
Named = Iterator[tuple[str, Figure]]


def _grouped(records: Iterable[Record], indices: Sequence[str]) -> dict[str, list[Record]]:
    groups: dict[str, list[Record]] = {}
    for record in records:
        groups.setdefault(
            at_text({index: record["at"][index] for index in indices if index in record["at"]}), []
        ).append(record)
    return groups


def _by_name(records: Iterable[Record]) -> dict[str, list[Record]]:
    names: dict[str, list[Record]] = {}
    for record in records:
        names.setdefault(record["name"], []).append(record)
    return names


def _levels(records: Sequence[Record]) -> dict[str, list[Any]]:
    """The levels of each index that varies."""
    indices = dict.fromkeys(index for record in records for index in record["at"])
    levels = {index: list(dict.fromkeys(record["at"].get(index) for record in records)) for index in indices}
    return {index: levels_of for index, levels_of in levels.items() if len(levels_of) > 1}


def _numbers(records: Sequence[Record], *keys: str) -> np.ndarray:
    return np.array([[record.get(key) for key in keys] for record in records], dtype=float).reshape(-1, len(keys)).T


def _series(axes: Any, x: np.ndarray, records: Sequence[Record], number: int, name: str, band: bool) -> None:
    """A value that cannot be estimated is not drawn, and one on a boundary or fixed is hollow."""
    order = np.argsort(x)
    x, records = x[order], [records[position] for position in order]
    y, lower, upper = _numbers(records, "mean" if "mean" in records[0] else "estimate", "lower", "upper")
    y[[record.get("flag") == "not estimable" for record in records]] = np.nan
    hollow = np.array([bool(record.get("flag")) for record in records])
    shade = colour(number)
    if band:
        axes.fill_between(
            x,
            np.where(np.isnan(lower), y, lower),
            np.where(np.isnan(upper), y, upper),
            color=shade,
            alpha=0.18,
            linewidth=0,
        )
    else:
        axes.vlines(x, lower, upper, color=shade, linewidth=1.2)
    dots = not band or len(x) < 26
    axes.plot(
        x,
        y,
        color=shade,
        marker="o" if dots else "",
        markersize=3.5,
        linestyle="-" if band else "",
        label=label(name) if name else None,
    )
    axes.plot(x[hollow & dots], y[hollow & dots], "o", color=shade, markerfacecolor="white", markersize=5)


def _lower_end(level: Any) -> float:
    found = re.match(r"-?[0-9]+(\.[0-9]+)?", str(level))
    return float(found[0]) if found else np.inf


def _along(name: str, records: Sequence[Record], index: str | None = None) -> Figure:
    """Along time, age or a covariate, with a colour for each level of one more index and a panel for the rest."""
    levels = _levels(records)
    numeric = [
        i
        for i, shown in levels.items()
        if all(isinstance(level, int | float | None) for level in shown) and len(shown) > 2
    ]
    index = index or max(levels, key=lambda i: (i in _ORDERED, i in numeric, len(levels[i])))
    shown = levels.pop(index, None) or [records[0]["at"][index]]
    records = [record for record in records if index in record["at"]] if index in numeric else records
    # An index that only follows another, as a time covariate follows time, needs no colour of its own.
    others = [
        i
        for i in _levels(records)
        if i != index and len(_grouped(records, [index, i])) > len(_grouped(records, [index]))
    ]
    few = len(_grouped(records, others)) <= _MOST_SERIES // 2
    by_colour = (
        others
        if few
        else sorted((i for i in others if len(levels[i]) <= _MOST_SERIES), key=lambda i: i not in ("state", "model"))[
            :1
        ]
    )
    groups = dict(list(_grouped(records, [i for i in others if i not in by_colour]).items())[:_MOST_PANELS])
    colours = list(_grouped(records, by_colour))
    figure, axes = panels(len(groups), sharex=True, sharey=True)
    shown = sorted(shown, key=_lower_end) if index in _ORDERED else shown
    for (title, members), panel in zip(groups.items(), axes, strict=True):
        for series, rows in _grouped(members, by_colour).items():
            number = colours.index(series)
            x = np.array(
                [row["at"][index] if index in numeric else shown.index(row["at"].get(index)) for row in rows],
                dtype=float,
            )
            band = index in numeric and len(rows) > 3 and len(np.unique(x)) == len(x)
            _series(panel, x + (not band) * 0.4 * ((number + 0.5) / len(colours) - 0.5), rows, number, series, band)
        if index not in numeric:
            texts = ["others" if level is None else label(level) for level in shown]
            panel.set_xticks(
                range(len(shown)), texts, **({"rotation": 45, "ha": "right"} if sum(map(len, texts)) > 30 else {})
            )
            panel.set_xlim(-0.5, len(shown) - 0.5)
        elif all(isinstance(level, int | None) for level in shown):
            panel.xaxis.set_major_locator(MaxNLocator(7, integer=True))
        panel.set(title=label(title), xlabel=label(index))
    figure.supylabel(label(name), fontsize=10)
    legend(figure)
    return figure


def _estimates(document: Document) -> Named:
    predicted = _by_name(document.get("predictions", ()))
    for name, records in predicted.items():
        for covariate in dict.fromkeys(list(record["at"])[-1] for record in records):
            yield (
                f"{name} by {covariate}",
                _along(name, [r for r in records if list(r["at"])[-1] == covariate], covariate),
            )
    fitted = _by_name(document.get("fitted", ()))
    for name, records in list(fitted.items()):
        for index in document.get("lagged", ()):
            if name in fitted and all(isinstance(record["at"].get(index), int | float) for record in records):
                yield f"trajectory of {name}", _trajectory(name, fitted.pop(name), index)
    for name, records in _by_name(document["estimates"]).items():
        if _levels(records) and any(record["flag"] != "fixed" for record in records):
            yield name, _along(name, records)
    curves = _by_name(document.get("curves", ()))
    for name, records in fitted.items():
        yield f"fitted {name}", _fitted(name, records, curves.get(name, []))


def _trajectory(name: str, rows: list[Record], index: str) -> Figure:
    """The expected count at each level of a recursion. Past the last count it is a forecast."""
    others = [i for i in _levels(rows) if len(_grouped(rows, [index, i])) > len(_grouped(rows, [index]))]
    groups = dict(list(_grouped(rows, others).items())[:_MOST_PANELS])
    figure, axes = panels(len(groups), sharex=True)
    for (title, group), panel in zip(groups.items(), axes, strict=True):
        x, (observed,) = np.array([row["at"][index] for row in group], dtype=float), _numbers(group, "observed")
        last = x[~np.isnan(observed)].max(initial=x.min())
        for number, (part, chosen) in enumerate({"expected": x <= last, "forecast": x >= last}.items()):
            if np.ptp(x[chosen]):
                _series(panel, x[chosen], [group[position] for position in np.flatnonzero(chosen)], number, part, True)
        for line in panel.lines:
            line.set_marker("")
        panel.plot(x, observed, "o", color="black", markersize=3, label="observed")
        panel.set(title=label(title), xlabel=label(index))
        panel.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    figure.supylabel(label(name), fontsize=10)
    legend(figure)
    return figure


def _fitted(name: str, rows: list[Record], curve: list[Record]) -> Figure:
    if not curve:
        figure, (axes,) = panels(1)
        observed, expected, lower, upper = _numbers(rows, "observed", "estimate", "lower", "upper")
        axes.hlines(observed, lower, upper, color=colour(0), alpha=0.4)
        axes.plot(expected, observed, "o", color=colour(0), markersize=3.5)
        axes.axline((0, 0), slope=1, color="#999999", linewidth=0.8)
        axes.set(xlabel=label(f"expected {name}"), ylabel=label(f"observed {name}"))
        return figure
    *others, along = curve[0]["at"]
    curves, seen = _grouped(curve, others), _grouped(rows, others)
    figure, axes = panels(len(curves), across=3 if len(curves) < 13 else 5, sharex=True)
    for (title, line), panel in zip(curves.items(), axes, strict=True):
        _series(panel, np.array([record["at"][along] for record in line], dtype=float), line, 0, "", True)
        panel.plot(
            [row["at"][along] for row in seen[title]],
            [row["observed"] for row in seen[title]],
            "o",
            color="black",
            markersize=3,
        )
        panel.set(title=label(title), xlabel=label(along))
    figure.supylabel(label(name), fontsize=10)
    return figure


def _chains(posterior: Any) -> Named:
    """A few values of every parameter, so that a large model still fits on a page."""
    each = []
    for name, array in posterior["posterior"].data_vars.items():
        values = array.values.reshape(*array.shape[:2], -1)
        positions = [dict(zip(array.dims[2:], position, strict=True)) for position in np.ndindex(array.shape[2:])]
        titles = [", ".join(str(array[d].values[n]) for d, n in position.items()) for position in positions]
        moving = np.flatnonzero(np.ptp(values, axis=(0, 1)) > 0)
        each += [
            (turn, f"{name}[{titles[n]}]" if titles[n] else name, values[..., n])
            for turn, n in enumerate(moving)
            if not name.startswith("coef(")
        ]
    chosen = [
        each[position][1:]
        for position in sorted(sorted(range(len(each)), key=lambda position: each[position][0])[:_MOST_TRACES])
    ]
    for kind in ("traces", "posteriors") if chosen else ():
        figure, axes = panels(len(chosen), (2.6, 1.7), across=4)
        for (title, values), panel in zip(chosen, axes, strict=True):
            step = 1 + values.shape[1] // 500
            low, high = np.quantile(values, [0.001, 0.999])
            edges = np.linspace(low, high + 1e-9 * (1 + abs(high)), 36)
            for chain, series in enumerate(values):
                if kind == "traces":
                    panel.plot(
                        np.arange(len(series))[::step],
                        series[::step],
                        color=colour(chain),
                        linewidth=0.4,
                        alpha=0.8,
                        rasterized=True,
                    )
                else:
                    panel.stairs(np.histogram(series, edges)[0] / len(series), edges, color=colour(chain))
                    panel.set_yticks([])
            panel.set_title(label(title))
        yield kind, figure


def _fate(document: Document) -> Named:
    records = document["fate"]
    living = {record["at"]["state"] for record in document["summary"] if "state" in record["at"]}
    groups = dict(
        list(_grouped(records, [index for index in records[0]["at"] if index not in ("age", "state")]).items())[
            :_MOST_PANELS
        ]
    )
    figure, axes = panels(len(groups), sharey=True)
    for (title, members), panel in zip(groups.items(), axes, strict=True):
        states = _grouped(members, ["state"]).values()
        shades = [colour(n) if state[0]["at"]["state"] in living else "#e6e6e6" for n, state in enumerate(states)]
        ages = list(dict.fromkeys(record["at"]["age"] for record in members))
        panel.stackplot(
            ages,
            [_numbers(state, "estimate")[0] for state in states],
            colors=shades,
            labels=[label(state[0]["at"]["state"]) for state in states],
        )
        panel.set(title=label(title), xlabel="age", xlim=(ages[0], ages[-1] + 1e-9))
        panel.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    figure.supylabel("animals" if document["size"] != 1 else "share of the cohort", fontsize=10)
    legend(figure)
    yield "fate", figure
    yield (
        "numbers alive",
        _along(
            "animals alive",
            [r | {"flag": r["flag"] if r["flag"] != "fixed" else None} for r in records if r["at"]["state"] in living],
            "age",
        ),
    )


def _bias(document: Document) -> Named:
    """The band is two Monte Carlo standard errors."""
    for name, records in _by_name(r for r in document["estimates"] if r["bias"] is not None).items():
        relative = all(record["relative_bias"] is not None for record in records)
        rows = []
        for r in records:
            scale = 100 / r["truth"] if relative else 1
            ends = sorted((r["bias"] + side * 2 * (r["bias_se"] or 0)) * scale for side in (-1, 1))
            rows.append(
                {
                    "at": r["scenario"] | {"model": r["model"]} | r["at"],
                    "estimate": r["bias"] * scale,
                    "lower": ends[0],
                    "upper": ends[1],
                }
            )
        figure = _along(f"bias of {name}" + (" (%)" if relative else ""), rows, next(iter(rows[0]["at"])))
        for axes in figure.axes:
            axes.axhline(0, color="#999999", linewidth=0.8, zorder=0)
        yield f"bias of {name}", figure


def _averaged(ranking: Document) -> Named:
    averaged = {"predictions": ranking.get("predictions", ()), "estimates": ranking.get("averaged", ())}
    return ((f"averaged {name}", figure) for name, figure in _estimates(averaged))


def figures_of(whole: Document, posterior: Any = None) -> dict[str, Figure]:
    """The figure that says most comes first."""
    document = whole.get("best") or whole
    drawers = {"fit": _estimates, "sample": _estimates, "project": _fate, "study": _bias}
    with styled():
        figures = dict(_averaged(whole)) if document is not whole else {}
        figures |= dict(drawers[document["command"]](document)) if document.get("command") in drawers else {}
        figures |= dict(_chains(posterior)) if posterior is not None else {}
        if any(step["kind"] == "transition" for step in document.get("steps", ())):
            figures["diagram"] = diagram(document["states"], document["steps"])
    return figures
