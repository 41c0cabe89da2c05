"""The `name value, value` lines inside the braces of `histories`, `table`, `gof`, `project` and `study`."""

import math
import re
from collections.abc import Collection, Sequence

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


class Options:
    def __init__(self, options: Sequence[Option], allowed: Collection[str], repeatable: Collection[str] = ()) -> None:
        self._all = list(options)
        problems = Problems()
        for place, option in enumerate(options):
            if option.name not in allowed:
                hint = nearest(option.name, allowed) or f"; expected one of {listing(sorted(allowed), 30)}"
                problems.add(f"`{option.name}` is not an option here{hint}", option.span)
            elif not option.words:
                problems.add(f"`{option.name}` needs a value", option.span)
            elif option.name not in repeatable and any(option.name == other.name for other in options[:place]):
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

    def assignments(self, name: str) -> dict[str, list[str]]:
        """Lines of the form `name key = a, b`."""
        found = {}
        for option in self.each(name):
            if len(option.words) < 3 or option.words[1] != "=" or "=" in option.words[2:]:
                raise InputError(f"expected `{name} NAME = value, value, ...`", option.span)
            found[option.words[0]] = spread_words(option.words[2:], option.span)
        return found
