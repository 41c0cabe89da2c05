"""The `name value, value` lines inside the braces of `histories`, `table`, `gof`, `project` and `study`."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from msmodel import limits
from msmodel.errors import InputError, Problems, Span, listing, nearest
from msmodel.language.syntax import Option


def as_number(text: str) -> float | None:
    try:
        value = float(text)
    except ValueError:
        return None
    return value if math.isfinite(value) and "_" not in text else None


def spread_words(words: Sequence[str], span: Span | None) -> list[str]:
    """The words with whole-number ranges such as `1981..1987` written out."""
    spread: list[str] = []
    for word in re.sub("\0?\\.\\.\0?", "..", "\0".join(words)).split("\0") if words else ():
        if ends := re.fullmatch(r"(-?[0-9]{1,18})\.\.(-?[0-9]{1,18})", word):
            values = range(int(ends[1]), int(ends[2]) + 1)
            if not values:
                raise InputError(f"the range `{word}` runs backwards", span)
            limits.INDEX_RANGE.check(len(spread) + len(values), span)
            spread += map(str, values)
        else:
            spread.append(word)
    return spread


def number_range(low: float, high: float, step: float, span: Span | None) -> list[float]:
    count = max(0, math.floor(min((high - low) / step + 1e-9, 1e18)) + 1)
    limits.INDEX_RANGE.check(count, span)
    return [round(low + step * n, 9) for n in range(count)]


def written_options(choices: Mapping[str, Any]) -> list[Option]:
    """Command-line or Python choices as lines of a block. A list is one line per item, and a dict one per key."""
    options = []
    for name, choice in choices.items():
        if isinstance(choice, Mapping):
            choice = [
                f"{key} = {' '.join(map(str, v if isinstance(v, list | tuple | range) else [v]))}"
                for key, v in choice.items()
            ]
        for line in choice if isinstance(choice, list | tuple) else [] if choice is None else [choice]:
            words = [word.strip('"') for word in re.findall(r'"[^"]*"|=|[^\s,=]+', str(line))]
            options.append(Option(name, tuple(words), span=Span(f"--{name.replace('_', '-')}")))
    return options


def number_series(words: Sequence[str], span: Span | None) -> list[float]:
    """`1, 2, 5` or `0..12 by 0.5`."""
    text = re.sub(r" ?\.\. ?", "..", " ".join(words))
    values: list[float] = []
    for item in re.finditer(r"(\S+?)(?:\.\.(\S+)(?: by (\S+))?)?(?!\S)", text):
        low, high, step = as_number(item[1]), as_number(item[2] or item[1]), as_number(item[3] or "1")
        if low is None or high is None or step is None or step <= 0 or high < low:
            raise InputError(f"expected numbers, as in `1, 2, 5` or `0..12 by 0.5`, not `{item[0]}`", span)
        limits.INDEX_RANGE.check(len(values) + (high - low) / step, span)
        values += number_range(low, high, step, span)
    return values


class Options:
    def __init__(self, options: Sequence[Option], allowed: Collection[str], repeatable: Collection[str] = ()) -> None:
        self._all = list(options)
        problems = Problems()
        for position, option in enumerate(options):
            if option.name not in allowed:
                hint = nearest(option.name, allowed) or f"; expected one of {listing(sorted(allowed), 30)}"
                problems.add(f"`{option.name}` is not an option here{hint}", option.span)
            elif not option.words:
                problems.add(f"`{option.name}` needs a value", option.span)
            elif option.name not in repeatable and any(option.name == other.name for other in options[:position]):
                problems.add(f"`{option.name}` is given twice", option.span)
        problems.check()

    def __contains__(self, name: str) -> bool:
        return bool(self.each(name))

    def each(self, name: str) -> list[Option]:
        return [option for option in self._all if option.name == name]

    def span(self, name: str) -> Span | None:
        return next((option.span for option in self.each(name)), None)

    def words(self, name: str) -> list[str]:
        return [word for option in self.each(name) for word in spread_words(option.words, option.span)]

    def word(self, name: str, choices: Collection[str] = ()) -> str | None:
        if name not in self:
            return None
        word = " ".join(self.each(name)[0].words)
        if choices and word not in choices:
            raise InputError(f"`{name}` takes one of {listing(choices)}, not `{word}`", self.span(name))
        return word

    def numbers(self, name: str) -> list[float]:
        values = [(word, as_number(word)) for word in self.words(name)]
        for word, value in values:
            if value is None:
                raise InputError(f"`{name}` takes numbers, and `{word}` is not one", self.span(name))
        return [value for _, value in values if value is not None]

    def whole(self, name: str, default: int, least: int = 1) -> int:
        values = self.numbers(name) or [default]
        if len(values) > 1 or values[0] < least or values[0] % 1:
            raise InputError(f"`{name}` takes one whole number, {least} or more", self.span(name))
        limits.INDEX_RANGE.check(values[0], self.span(name))
        return int(values[0])

    def assignments(self, name: str, spread: bool = True) -> dict[str, list[str]]:
        """Lines of the form `name key = a, b`."""
        found = {}
        for option in self.each(name):
            if len(option.words) < 3 or option.words[1] != "=" or "=" in option.words[2:]:
                raise InputError(f"expected `{name} NAME = value, value, ...`", option.span)
            found[option.words[0]] = spread_words(option.words[2:], option.span) if spread else list(option.words[2:])
        return found
