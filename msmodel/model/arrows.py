"""Arrow rules expanded to grids, through the attributes of states and events."""

from msmodel.errors import InputError, Problems, listing, nearest
from msmodel.language.options import as_number
from msmodel.language.syntax import Arrow, Cell, Labels, Levels, Name, Selector, StepBlock
from msmodel.language.unparse import expr_text, levels_text

ABSENT = "-"
Attributes = dict[str, dict[str, str]]


def attributes_of(labels: Labels) -> Attributes:
    """For each label, the attributes that apply to it."""
    return {
        label: {name: values[position] for name, values in labels.attributes if values[position] != ABSENT}
        for position, label in enumerate(labels.labels)
    }


def named_levels(item: Levels, levels: list[str], variable: str) -> list[str]:
    """The labels that one item of a selector names: a range runs by number where it can, else by order."""
    ends = [end for end in (item.low, item.high) if end is not None]
    numbers = {level: as_number(level) for level in levels if level != ABSENT}
    if item.low != item.high and None not in (*numbers.values(), *map(as_number, ends)):
        low, high = float(item.low or "-inf"), float(item.high or "inf")
        found = [level for level in numbers if low <= float(level) <= high]
    else:
        for end in ends:
            if end not in levels:
                hint = nearest(end, levels)
                raise InputError(
                    f"`{variable}` has no level `{end}`; its levels are {listing(levels)}{hint}", item.span
                )
        found = levels[levels.index(item.low or levels[0]) : levels.index(item.high or levels[-1]) + 1]
    if not found:
        raise InputError(f"`{variable}` has no level in `{levels_text(item)}`; it has {listing(levels)}", item.span)
    return found


def expand_arrows(
    block: StepBlock, rows: tuple[str, ...], states: Labels, events: Labels, last: bool
) -> tuple[tuple[str, ...], tuple[tuple[Cell, ...], ...]]:
    """Columns and cells. A row given no `*` has it on the diagonal or, in an event step, on 'not seen'."""
    if block.kind == "initial":
        raise InputError("an `initial` step is written as a grid", block.span)
    unseen = events.labels[0]
    known = attributes_of(states)
    sources = {row: known.get(row, {}) for row in rows}
    if block.kind == "transition":
        targets = known
    elif last:
        targets = attributes_of(events)
    elif unseen in states.labels:
        raise InputError(f"arrows in several event steps need `{unseen}` not to be the name of a state", block.span)
    else:
        targets = {unseen: {}, **sources}
    grid: dict[str, dict[str, Cell]] = {row: {} for row in rows}
    problems = Problems()
    for arrow in block.arrows:
        with problems.gather():
            for source in _matching(arrow.source, sources):
                target = _target(
                    arrow, source, sources[source], targets, unseen if block.kind == "event" and last else ""
                )
                if target in grid[source]:
                    raise InputError(f"another arrow already goes from `{source}` to `{target}`", arrow.span)
                grid[source][target] = arrow.cell
    problems.check()
    for row, cells in grid.items():
        if not any(cell.kind == "rest" for cell in cells.values()):
            home = row if block.kind == "transition" else unseen
            if home not in targets or (home in cells and len(cells) == 1 and cells[home].kind == "bare"):
                problems.add(f"the row `{row}` needs an arrow with `*`, to say where the rest go", block.span)
            cells.setdefault(home, Cell("rest", text="*", span=block.span))
    problems.check()
    zero = Cell("zero", text="-", span=block.span)
    return tuple(targets), tuple(tuple(grid[row].get(column, zero) for column in targets) for row in rows)


def _matching(side: tuple[Name | Selector, ...], among: Attributes) -> list[str]:
    found = list(among)
    for part in side:
        if isinstance(part, Name):
            if part.name not in among:
                hint = nearest(part.name, among) or f"; expected one of {listing(among)}"
                raise InputError(f"`{part.name}` is not a state or event of this step{hint}", part.span)
            values, wanted = {label: label for label in among}, {part.name}
        else:
            values = {label: labels[part.name] for label, labels in among.items() if part.name in labels}
            if part.name in ("from", "to", "name"):
                values = {label: label for label in among}
            if not values:
                names = {name for labels in among.values() for name in labels}
                raise InputError(f"`{part.name}` is not an attribute{nearest(part.name, names)}", part.span)
            levels = list(dict.fromkeys(values.values()))
            wanted = {v for members in part.classes for item in members for v in named_levels(item, levels, part.name)}
        found = [label for label in found if values.get(label) in wanted]
    if not found:
        raise InputError(f"nothing matches `{':'.join(map(expr_text, side))}`", side[0].span)
    return found


def _target(arrow: Arrow, source: str, attributes: dict[str, str], targets: Attributes, unseen: str) -> str:
    first = arrow.target[0]
    same = arrow.target == (Name("same", span=first.span),) and "same" not in targets
    if same and source in targets and not (unseen and any(targets.values())):
        return source
    if not same and any(isinstance(part, Name) or part.name in ("to", "name") for part in arrow.target):
        matches = _matching(arrow.target, targets)
    else:
        changed = {part.name for part in arrow.target}
        matches = [
            label
            for label in (targets if same else _matching(arrow.target, targets))
            if label != unseen
            and all(
                value == attributes.get(name, value) for name, value in targets[label].items() if name not in changed
            )
        ]
    if len(matches) != 1:
        side = ":".join(map(expr_text, arrow.target))
        found = f"several match: {listing(matches)}" if matches else "nothing matches it and the other attributes"
        raise InputError(f"from `{source}`, `{side}` must be one destination, but {found}", first.span)
    return matches[0]
