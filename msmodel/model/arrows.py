"""Arrow rules expanded to grids, through the attributes of states and events."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

from msmodel.errors import InputError, Problems, listing, nearest
from msmodel.language.options import as_number
from msmodel.language.products import ABSENT
from msmodel.language.syntax import Arrow, Cell, Labels, Levels, Name, Selector, StepBlock
from msmodel.language.unparse import expr_text, levels_text

_LABELS = ("from", "to", "name")  # in a selector, these mean the labels themselves
Side = tuple[Name | Selector, ...]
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
    unseen, known = events.labels[0], attributes_of(states)
    sources = {row: known.get(row, {}) for row in rows}
    if block.kind != "event":
        targets = known
    elif last:
        targets = attributes_of(events)
    elif unseen in states.labels:
        raise InputError(f"arrows in several event steps need `{unseen}` not to be the name of a state", block.span)
    else:
        targets = {unseen: {}, **sources}
    living = [state for state in states.labels if state.casefold() != "dead"]
    ends = _Ends(sources, targets, living, unseen if block.kind == "event" and last else "")
    grid: dict[str, dict[str, Cell]] = {row: {} for row in rows}
    stays: list[tuple[str, Arrow]] = []  # from the last level, `next` leads nowhere new
    problems = Problems()
    for arrow in block.arrows:
        with problems.gather():
            for source, target in ends.first_states(arrow) if rows == ("",) else ends.joined_by(arrow):
                if block.kind == "transition" and source == target and "next" in _moves(arrow, targets).values():
                    stays.append((source, arrow))
                elif target in grid[source]:
                    raise InputError(f"another arrow already goes from `{source}` to `{target}`", arrow.span)
                else:
                    grid[source][target] = arrow.cell
    problems.check()
    for source, arrow in stays:
        _stay(grid[source], source, arrow)
    rest = Cell("rest", text="*", span=block.span)
    for row, cells in grid.items():
        if any(cell.kind == "rest" for cell in cells.values()):
            continue
        if row == "":
            _choose_reference(cells, block.arrows[-1], targets, rest)
            continue
        home = unseen if block.kind == "event" else row
        if home not in targets or (home in cells and len(cells) == 1 and cells[home].kind == "bare"):
            problems.add(f"the row `{row}` needs an arrow with `*`, to say where the rest go", block.span)
        cells.setdefault(home, rest)
    problems.check()
    zero = Cell("zero", text="-", span=block.span)
    return tuple(targets), tuple(tuple(grid[row].get(column, zero) for column in targets) for row in rows)


def _choose_reference(cells: dict[str, Cell], arrow: Arrow, states: Attributes, rest: Cell) -> None:
    """Of the first states that the last arrow names together, as `living` does, the last takes the rest."""
    if all(cell.kind == "number" for cell in cells.values()):
        return
    if arrow.cell.kind != "bare" or any(isinstance(part, Name) and part.name in states for part in arrow.target):
        raise InputError("this step needs an arrow with `*`, to say where the rest start", arrow.span)
    cells[list(cells)[-1]] = rest


def _stay(cells: dict[str, Cell], state: str, arrow: Arrow) -> None:
    """At the last level. If those that do not move on stay as well, all stay, and the arrow has nothing to say."""
    rest = next((target for target, cell in cells.items() if cell.kind == "rest"), state)
    if rest != state and state in cells:
        message = f"`{state}` is the last level, so this arrow stays there, as another does; leave it out on the left"
        raise InputError(message, arrow.span)
    if rest != state or arrow.cell.kind == "rest":
        cells.setdefault(state, arrow.cell)


def is_movement(block: StepBlock, states: Labels) -> bool:
    """Whether an arrow goes to each `other` state."""
    return any("other" in _moves(arrow, attributes_of(states)).values() for arrow in block.arrows)


def _moves(arrow: Arrow, targets: Attributes) -> dict[Name | Selector, str]:
    """The parts of the right side that say `next` or `other`, as `stage(next)` does, if no label or level does."""
    moves = {}
    for end in arrow.target:
        if isinstance(end, Name):
            word, is_taken = end.name, end.name in targets
        else:
            word = levels_text(end.classes[0][0]) if len(end.classes) == len(end.classes[0]) == 1 else ""
            is_taken = word in (targets if end.name in _LABELS else (own.get(end.name) for own in targets.values()))
        if word in ("next", "other") and not is_taken:
            moves[end] = word
    return moves


@dataclass(frozen=True)
class _Ends:
    """What the two sides of a step's arrows can name. A label always goes before a word of the language."""

    sources: Attributes
    targets: Attributes
    living: list[str]
    unseen: str  # in the last event step, the event that means not seen

    def first_states(self, arrow: Arrow) -> list[tuple[str, str]]:
        if arrow.source:
            raise InputError("an animal starts from nowhere, so write this as in `-> young: pi`", arrow.span)
        return [("", state) for state in self._matching(arrow.target, self.targets)]

    def joined_by(self, arrow: Arrow) -> list[tuple[str, str]]:
        if not arrow.source:
            raise InputError("only in the first `initial` step can an arrow have nothing on its left", arrow.span)
        sources = self._matching(arrow.source, self.sources)
        return [(source, target) for source in sources for target in self._destinations(arrow, source)]

    def _matching(self, side: Side, among: Attributes) -> list[str]:
        found = list(among)
        for part in side:
            wanted = self._named(part, among) if isinstance(part, Name) else _selected(part, among)
            found = [label for label in found if label in wanted]
        if not found:
            raise InputError(f"nothing matches `{':'.join(map(expr_text, side))}`", side[0].span)
        return found

    def _named(self, word: Name, among: Attributes) -> list[str]:
        if word.name in among:
            return [word.name]
        if having := [label for label, attributes in among.items() if word.name in attributes]:
            return having
        if word.name == "living":
            return self.living
        if word.name == "last" and self.unseen and among is self.targets:
            return list(among)[-1:]
        hint = nearest(word.name, among) or f"; expected one of {listing(among)}"
        raise InputError(f"`{word.name}` is not a state or event of this step{hint}", word.span)

    def _destinations(self, arrow: Arrow, source: str) -> list[str]:
        first = arrow.target[0]
        if _moves(arrow, self.targets):
            return self._moved(arrow, source)
        if arrow.target == (Name("same", span=first.span),) and "same" not in self.targets:
            matches = self._same(source)
            if not matches and self.unseen and not any(self.targets.values()):
                message = f"no event is called `{source}`; the events are {listing(self.targets)}"
                raise InputError(f"{message}. Name the states for them, or write an arrow for each", first.span)
        elif any(isinstance(part, Name) or part.name in ("to", "name") for part in arrow.target):
            matches = self._matching(arrow.target, self.targets)
        else:
            matches = self._alike(source, self._matching(arrow.target, self.targets), {p.name for p in arrow.target})
        return [_only(matches, source, arrow)]

    def _alike(self, source: str, labels: Iterable[str], changed: set[str]) -> list[str]:
        """Those that agree with the source in every other attribute."""
        kept = {name: value for name, value in self.sources[source].items() if name not in changed}
        return [
            label
            for label in labels
            if label != self.unseen
            and all(value == kept.get(name, value) for name, value in self.targets[label].items())
        ]

    def _same(self, source: str) -> list[str]:
        """Where events have no attributes, the event `A` is also that of the state `A_young`."""
        plain_events = bool(self.unseen) and not any(self.targets.values())
        if source in self.targets and (plain_events or not self.unseen):
            return [source]
        alike = self._alike(source, self.targets, set())
        named = [label for label in alike if label in self.sources[source].values()]
        return named if plain_events and (named or len(alike) > 1) else alike

    def _moved(self, arrow: Arrow, source: str) -> list[str]:
        """From `A_2`, `site(other):stay(1)` goes to `B_1` and `C_1`: one destination for each choice of new levels."""
        moves = _moves(arrow, self.targets)
        named = tuple(end for end in arrow.target if end not in moves)
        allowed = self._matching(named, self.targets) if named else list(self.targets)
        new_levels = {}
        for end, word in moves.items():
            attribute = self._attribute_moved(arrow, end, word)
            if attribute is None:
                return [state for state in self.living if state != source and state in allowed]
            new_levels[attribute] = self._new_levels(arrow, source, attribute, word)
        changed, destinations = {*new_levels, *(end.name for end in named)}, []
        for choice in itertools.product(*new_levels.values()):
            having = [label for label in allowed if tuple(map(self.targets[label].get, new_levels)) == choice]
            destinations.append(_only(self._alike(source, having, changed), source, arrow))
        return destinations

    def _new_levels(self, arrow: Arrow, source: str, attribute: str, word: str) -> list[str]:
        levels = list(dict.fromkeys(own[attribute] for own in self.targets.values() if attribute in own))
        if (level := self.sources[source].get(attribute)) not in levels:
            raise InputError(f"`{source}` has no `{attribute}`, so it has no {word} one", arrow.span)
        following = levels[min(levels.index(level) + 1, len(levels) - 1)]
        return [following] if word == "next" else [other for other in levels if other != level]

    def _attribute_moved(self, arrow: Arrow, end: Name | Selector, word: str) -> str | None:
        """None where `other` is about whole states."""
        known = {name for own in self.targets.values() for name in own}
        if isinstance(end, Selector):
            if end.name not in known:
                raise InputError(f"`{end.name}` is not an attribute{nearest(end.name, known)}", end.span)
            return end.name
        on_left = (part for part in arrow.source if isinstance(part, Selector) or part.name not in self.sources)
        names = list(dict.fromkeys(part.name for part in on_left if part.name in known))
        if len(names) == 1 or (not names and word == "other"):
            return next(iter(names), None)
        example = f"{(names or sorted(known) or ['stage'])[-1]}({word})"
        raise InputError(f"`{word}` needs just one attribute on the left, or its name, as in `{example}`", end.span)


def _selected(selector: Selector, among: Attributes) -> list[str]:
    name = selector.name
    values = {
        label: label if name in _LABELS else own[name] for label, own in among.items() if name in (*_LABELS, *own)
    }
    if not values:
        names = {other for own in among.values() for other in own}
        raise InputError(f"`{name}` is not an attribute{nearest(name, names)}", selector.span)
    levels = list(dict.fromkeys(values.values()))
    wanted = {level for members in selector.classes for item in members for level in named_levels(item, levels, name)}
    return [label for label, value in values.items() if value in wanted]


def _only(matches: list[str], source: str, arrow: Arrow) -> str:
    if len(matches) != 1:
        side = ":".join(map(expr_text, arrow.target))
        found = f"several match: {listing(matches)}" if matches else "nothing matches it and the other attributes"
        raise InputError(f"from `{source}`, `{side}` must be one destination, but {found}", arrow.target[0].span)
    return matches[0]
