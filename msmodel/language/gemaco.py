"""GEMACO phrases to syntax. What the keywords mean is in compile/design/gemaco.py."""

import functools
import itertools
import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from msmodel import limits
from msmodel.errors import InputError, Span, nearest
from msmodel.language.parser import parse_tree
from msmodel.language.source import TYPOGRAPHY
from msmodel.language.syntax import Node, Phrase

INDICES = ("t", "a", "g", "f", "to", "c")
_LOOSEST_FIRST = ("+", "&", ".", "*")
_SPELLINGS = {
    "i": "intercept",
    "t": "time",
    "a": "age",
    "g": "group",
    "f": "from previous p",
    "to": "next n current",
    "c": "cohort",
    **dict.fromkeys(["firste", "nexte", "others", "d", "od", "ld", "ud", "x", "xind", "ind"], ""),
}
KEYWORDS = {word: keyword for keyword, more in _SPELLINGS.items() for word in (keyword, *more.split())}


@dataclass(frozen=True)
class Keyword(Node):
    """`columns` lists the levels that each column joins; it is empty for one column per level."""

    word: str
    columns: tuple[tuple[int, ...], ...] = ()


@dataclass(frozen=True)
class Operation(Node):
    """`+`, `&`, `.`, `*`, or `random` with one operand."""

    operator: str
    operands: tuple["Part", ...]


Part = Keyword | Operation


def keywords(part: Part) -> Iterator[Keyword]:
    if isinstance(part, Keyword):
        yield part
    else:
        for operand in part.operands:
            yield from keywords(operand)


def random_effects(part: Part) -> list[Part]:
    """Each `ind` and `random(...)`, in the order written."""
    if not isinstance(part, Operation):
        return [part] if part.word == "ind" else []
    if part.operator == "random":
        return [part]
    return [found for operand in part.operands for found in random_effects(operand)]


def terms(part: Part) -> list[Part]:
    """The terms of a sum. A random effect gets a term to itself, so `f.[i+ind]` is `f.i` and `f.ind`."""
    if isinstance(part, Keyword) or part.operator in ("&", "random"):
        return [part]
    if part.operator == "+":
        return [term for operand in part.operands for term in terms(operand)]
    by_operand = [terms(operand) if random_effects(operand) else [operand] for operand in part.operands]
    limits.TERMS.check(math.prod(map(len, by_operand)), part.span)
    return [replace(part, operands=operands) for operands in itertools.product(*by_operand)]


@dataclass(frozen=True)
class RandomPart:
    """A term with a random effect."""

    term: Part
    grouping: str  # `t` or `ind`
    key: str  # in the name of its deviation: the grouping, or the whole term if another has that grouping too
    effect: int | None  # for `ind`, which of an animal's effects on this parameter it takes


def random_parts(phrase: Part) -> list[RandomPart]:
    """Terms for different groups share an animal's effect, as each further one adds a dimension to the quadrature."""
    found = {term: random_effects(term) for term in terms(phrase) if random_effects(term)}
    for term, effects in found.items():
        if len(effects) > 1 or getattr(term, "operator", "") == "&":
            raise InputError("a term takes one random effect, and `&` cannot join it to other columns", term.span)
    groupings = [".".join(keyword.word for keyword in keywords(effects[0])) for effects in found.values()]
    parts: list[RandomPart] = []
    for term, grouping in zip(found, groupings, strict=True):
        effect = None
        if any(keyword.word == "ind" for keyword in keywords(term)):
            taken = {other.effect for other in parts if _groups(other.term) & _groups(term)}
            effect = next(number for number in itertools.count() if number not in taken)
        key = grouping if groupings.count(grouping) == 1 else _text(term)
        parts.append(RandomPart(term, grouping, key, effect))
    return parts


def _groups(part: Part) -> int:
    """A bit for each group that a term can cover."""
    if isinstance(part, Keyword):
        listed = {level for levels in part.columns for level in levels} if part.word == "g" else set()
        return sum(1 << level for level in listed) if listed and max(listed) <= limits.TERMS.most else -1
    join = operator.or_ if part.operator in "+&" else operator.and_
    return functools.reduce(join, map(_groups, part.operands))


def _text(part: Part) -> str:
    """Without `random( )` around its factors."""
    if isinstance(part, Keyword):
        lists = ",".join(" ".join(map(str, levels)) for levels in part.columns)
        return f"{part.word}({lists})" if lists else part.word
    looser = _LOOSEST_FIRST[: _LOOSEST_FIRST.index(part.operator)] if part.operator != "random" else ()
    texts = (
        f"[{_text(operand)}]" if getattr(operand, "operator", "") in looser else _text(operand)
        for operand in part.operands
    )
    return part.operator.join(texts)


def parse_phrase(phrase: Phrase, shortcuts: dict[str, Phrase]) -> Part:
    """The phrase with its shortcuts written out."""
    return _Reader(shortcuts).read(phrase, (), 0)


class _Reader:
    def __init__(self, shortcuts: dict[str, Phrase]) -> None:
        self.shortcuts = shortcuts
        self.words = 0

    def read(self, phrase: Phrase, inside: tuple[str, ...], depth: int) -> Part:
        def locate(start: int, end: int) -> Span:
            return replace(phrase.span, column=phrase.span.column + start, width=max(1, end - start))

        def build(tree: Any, depth: int) -> Part:
            span = locate(tree.meta.start_pos, tree.meta.end_pos)
            limits.NESTING.check(depth, span)
            if tree.data == "random":
                return Operation("random", (build(tree.children[0], depth + 1),), span=span)
            if tree.data == "operation":
                left, sign, right = tree.children
                operands = (build(left, depth + 1), build(right, depth + 1))
                if sign == ">" and not random_effects(operands[1]):
                    raise InputError("`>` gives cells a random effect, as in `g(1)>ind`; a product is `.`", span)
                return Operation("." if sign == ">" else str(sign), operands, span=span)
            self.words += 1
            limits.TERMS.check(self.words, span)
            word, lists = str(tree.children[0]), [items for items in tree.children[1:] if items]
            if word not in self.shortcuts:
                return self._keyword(word, lists, span)
            if word in inside:
                raise InputError(f"circular shortcuts: {' -> '.join((*inside, word))}", span)
            if lists:
                raise InputError(f"the shortcut `{word}` takes no list of levels", span)
            return self.read(self.shortcuts[word], (*inside, word), depth + 1)

        return build(parse_tree("gemaco", phrase.text.translate(TYPOGRAPHY), locate), depth)

    def _keyword(self, word: str, lists: list[Any], span: Span) -> Keyword:
        keyword = KEYWORDS.get(word.lower())
        if keyword is None:
            hint = nearest(word, [*KEYWORDS, *self.shortcuts])
            raise InputError(f"`{word}` is neither a GEMACO keyword nor a shortcut{hint}", span)
        if lists and keyword not in (*INDICES, "x", "xind"):
            raise InputError(f"`{word}` takes no list of levels", span)
        columns: list[list[int]] = []
        total = 0
        for items in lists:
            columns.append([])
            for item in items.children:
                numbers = [int(token[:18]) for token in item.children]
                stride = numbers[1] if len(numbers) == 3 else 1
                if stride < 1 or numbers[-1] < numbers[0]:
                    raise InputError("a range must run upwards, as in `2:5`, `2_5` or `1:2:7`", span)
                levels = range(numbers[0], numbers[-1] + 1, stride)
                total += len(levels)
                limits.INDEX_RANGE.check(total, span)
                # `2_5` stands for `2,3,4,5`, so its ends join their neighbours as those would.
                columns[-1] += levels if item.data == "joined" else levels[:1]
                columns += [[level] for level in levels[1:]] if item.data == "separate" else []
        return Keyword(keyword, tuple(map(tuple, columns)), span=span)
