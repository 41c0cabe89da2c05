"""The two Lark parsers, and their complaints put in a user's words."""

import functools
import re
from collections.abc import Callable

from lark import Lark, Token, Tree
from lark.exceptions import UnexpectedCharacters, UnexpectedInput, UnexpectedToken

from msmodel.errors import InputError, Span, nearest
from msmodel.text import cache_folder, resource

FUNCTIONS = "exp log sqrt abs min max logit expit pnorm sum prod mean argmax linear factor scale poly spline".split()  # noqa: SIM905
_STATEMENT_WORDS = ["use", "part", "conditional", "abundance", "sample_size", "index", "order", "correlate"]
_DESCRIPTIONS = {
    "NAME": "a name",
    "NUMBER": "a number",
    "INT": "a whole number",
    "STRING": "text in quotes",
    "WORD": "a value",
    "_SEP": "the end of the line",
    "$END": "the end of the line",
    "_ARROW": "`->`",
    "_ARROWS": "`{`",
    "_GEMACO": "`gemaco`",
    "_BY": "`by`",
}


@functools.cache
def _parser(grammar: str) -> Lark:
    folder = cache_folder()
    return Lark(
        (resource("grammars") / f"{grammar}.lark").read_text(encoding="utf-8"),
        parser="lalr",
        propagate_positions=True,
        cache=str(folder / f"{grammar}.lalr") if folder else False,
    )


def parse_tree(grammar: str, text: str, locate: Callable[[int, int], Span]) -> Tree[Token]:
    parser = _parser(grammar)
    try:
        return parser.parse(text)
    except UnexpectedInput as error:
        raise _explain(parser, error, text, locate) from None


def _explain(parser: Lark, error: UnexpectedInput, text: str, locate: Callable[[int, int], Span]) -> InputError:
    if isinstance(error, UnexpectedToken) and error.token.type == "$END":
        start = len(text.rstrip())
    else:
        start = error.pos_in_stream or 0
    word = re.compile(r"\w+|[^\n]|").match(text, start).group()  # type: ignore[union-attr]
    assert isinstance(error, UnexpectedToken | UnexpectedCharacters)
    accepted = error.interactive_parser.accepts()
    literal = {t.name: t.pattern.value for t in parser.terminals if t.pattern.type == "str"}
    keywords = [value for value in literal.values() if value.isalpha()] + _STATEMENT_WORDS
    line_start = max(text.rfind(mark, 0, start) for mark in "\n;{") + 1
    before = text[line_start:start]
    if "TILDE" in accepted and (first := re.fullmatch(r" *(\w+) *", before)):
        span = locate(line_start + first.start(1), line_start + first.end(1))
        if first[1] in ("histories", "table", "include", "model", "models") and word:
            return InputError(f"`{first[1]}` cannot stand inside a `model` block", span)
        if first[1] == "conditional":
            return InputError("expected `conditional on` and `first_capture`, `first_occasion` or `ever_seen`", span)
        if first[1] not in keywords and (hint := nearest(first[1], keywords, 0.7)):
            return InputError(f"`{first[1]}` is not a statement{hint}", span)
    called = re.search(r"(\w+) *\([^()]*$", before)
    if called and "DOTS" in accepted and called[1] not in FUNCTIONS and word in tuple("+*/^(-"):
        message = f"`{called[1]}` is not a function{nearest(called[1], FUNCTIONS)}"
        return InputError(message, locate(line_start + called.start(1), line_start + called.end(1)))
    names = {
        _DESCRIPTIONS.get(name) or f"`{literal[name]}`"
        for name in accepted
        if name in _DESCRIPTIONS or (name in literal and not ("NAME" in accepted and literal[name].isalpha()))
    }
    *most, final = sorted(names, key=lambda name: (name.startswith("`"), name)) or ["something else"]
    expected = f"{', '.join(most)} or {final}" if most else final
    found = f"`{word}`" if word else "the end of the line"
    hint = nearest(word, [literal[name] for name in accepted if name in literal], 0.7) if word.isalpha() else ""
    return InputError(f"expected {expected}, but found {found}{hint}", locate(start, start + len(word)))
