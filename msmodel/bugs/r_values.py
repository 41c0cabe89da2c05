"""The values in a text that R's `dump` or `dput` wrote, or in a WinBUGS list. Nothing is evaluated."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from msmodel import limits
from msmodel.bugs.limits import DIMENSIONS, NODES
from msmodel.bugs.source import Source
from msmodel.errors import InputError, Span

_NUMBER = r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|Inf)"
_TOKEN = re.compile(
    rf"""(?:\s|#[^\n]*)*+(?:(?P<number>{_NUMBER})L?(?![\w.])|(?P<word>[A-Za-z.][\w.]*)"""
    r"""|(?P<text>"(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+'|`[^`]*`)|(?P<mark><-|.|\Z))""",
    re.DOTALL,
)
_PLAIN_VECTOR = re.compile(rf"(?:\s*+(?:{_NUMBER}L?|NA)\s*+,)*+\s*(?:{_NUMBER}L?|NA)\s*\)")
_WORDS = {"TRUE": 1.0, "T": 1.0, "FALSE": 0.0, "F": 0.0} | dict.fromkeys(
    ("NA", "NaN", "NA_real_", "NA_integer_"), math.nan
)
_CONVERSIONS = ("as.integer", "as.numeric", "as.double")


@dataclass
class RValues:
    """`by_rows` and `by_columns` name the arrays of a list, whose order cannot be told from their values."""

    values: dict[str, tuple[Any, Span]]
    by_rows: list[str]
    by_columns: list[str]


def read_r(source: Source, text: str) -> RValues:
    return _Reader(source, text).file()


class _Reader:
    """A value is an array of numbers, a text, or a list of named values."""

    def __init__(self, source: Source, text: str) -> None:
        self.source, self.text, self.position = source, text, 0
        self.found, self.variable, self.in_list = RValues({}, [], []), "", False

    def peek(self, position: int | None = None) -> re.Match[str]:
        match = _TOKEN.match(self.text, self.position if position is None else position)
        assert match is not None
        return match

    def take(self, *marks: str) -> re.Match[str]:
        token = self.peek()
        if marks and token["mark"] not in marks:
            raise self.unexpected(token, " or ".join(f"`{mark}`" for mark in marks))
        self.position = token.end()
        return token

    def span(self, token: re.Match[str]) -> Span:
        return self.source.span(*token.span(token.lastgroup or 0))

    def unexpected(self, token: re.Match[str], expected: str) -> InputError:
        found = token[token.lastgroup or 0][:30]
        shown = f"`{found}`" if found else "the end of the file"
        return InputError(f"expected {expected}, but found {shown}", self.span(token))

    def file(self) -> RValues:
        while (token := self.take())["mark"] != "":
            if token["word"] == "list" and self.peek()["mark"] == "(":
                self.variables()
            elif token["word"] or token["text"]:
                self.take("<-", "=")
                self.in_list = False
                if self.peek()["word"] == "list":  # the whole of the data, under one name
                    self.take()
                    self.variables()
                else:
                    self.keep(token)
            elif token["mark"] != ";":
                raise self.unexpected(token, "JSON, `name <- value` as R's `dump` writes it, or `list(`")
        return self.found

    def variables(self) -> None:
        self.take("(")
        self.in_list = True
        while (token := self.take())["mark"] != ")":
            if not (token["word"] or token["text"]):
                raise self.unexpected(token, "the name of a variable")
            self.take("=")
            self.keep(token)
            if self.take(",", ")")["mark"] == ")":
                return

    def keep(self, token: re.Match[str]) -> None:
        self.variable = token["word"] or token["text"][1:-1]
        if self.variable in self.found.values:
            raise InputError(f"`{self.variable}` is given twice", self.span(token))
        self.found.values[self.variable] = self.value(0), self.span(token)

    def value(self, depth: int) -> Any:
        token = self.take()
        limits.NESTING.check(depth, self.span(token))
        if token["number"]:
            return self.range_from(token) if self.peek()["mark"] == ":" else np.array([float(token["number"])])
        if token["text"] or token["word"] in ("NULL", "NA_character_"):
            return ""
        if token["word"] and self.peek()["mark"] == "(":
            self.take()
            return self.call(token, depth + 1)
        if token["word"] in _WORDS:
            return np.array([_WORDS[token["word"]]])
        raise self.unexpected(token, "a number, `c(` or `structure(`")

    def range_from(self, first: re.Match[str]) -> np.ndarray:
        self.take()
        if not (last := self.take())["number"]:
            raise self.unexpected(last, "a number")
        start, end = float(first["number"]), float(last["number"])
        NODES.check(abs(start) + abs(end), self.span(first))
        return start + np.arange(int(abs(end - start)) + 1) * (1.0 if end >= start else -1.0)

    def call(self, token: re.Match[str], depth: int) -> Any:
        function = token["word"]
        if function == "c" and (plain := _PLAIN_VECTOR.match(self.text, self.position)):
            self.position = plain.end()
            return np.array(plain.group()[:-1].replace("L", "").replace("NA", "nan").split(","), dtype=float)
        if function not in ("c", "list", "structure", *_CONVERSIONS):
            message = f"no R is run, so `{function}` cannot be used here; write the data with `dump` or as JSON"
            raise InputError(message, self.span(token))
        arguments = self.arguments(depth)
        if function == "list":
            return arguments
        if function == "structure":
            return self.structure(dict(arguments), self.span(token))
        if not all(isinstance(value, np.ndarray) for _, value in arguments):
            return ""
        return np.concatenate([np.zeros(0), *(value.ravel("F") for _, value in arguments)])

    def arguments(self, depth: int) -> list[tuple[str, Any]]:
        found: list[tuple[str, Any]] = []
        while (token := self.peek())["mark"] != ")":
            name = ""
            if (token["word"] or token["text"]) and (after := self.peek(token.end()))["mark"] == "=":
                name, self.position = token["word"] or token["text"], after.end()
            found.append((name, self.value(depth)))
            if self.peek()["mark"] != ")":
                self.take(",")
        self.take()
        return found

    def structure(self, parts: dict[str, Any], span: Span) -> Any:
        values, shape = parts.get(".Data", parts.get("", "")), parts.get(".Dim", parts.get("dim"))
        if isinstance(values, list) and "row.names" in parts:  # a data frame is a matrix to JAGS
            columns = [column for _, column in values]
            is_table = all(isinstance(column, np.ndarray) for column in columns) and len(set(map(len, columns))) == 1
            return np.column_stack(columns) if is_table else ""
        if shape is None or not isinstance(values, np.ndarray):
            return values
        is_whole = isinstance(shape, np.ndarray) and shape.ndim == 1 and np.isfinite(shape).all()
        if not is_whole or (shape < 1).any() or (shape % 1).any() or math.prod(shape.tolist()) != values.size:
            raise InputError(f"`{self.variable}` has {values.size:,} values, which do not fill its dimensions", span)
        DIMENSIONS.check(len(shape), span)
        by_rows = self.in_list and ".Data" in parts
        if len(shape) > 1 and (".Data" in parts or (self.in_list and ".Dim" in parts)):
            (self.found.by_rows if by_rows else self.found.by_columns).append(self.variable)
        return values.reshape(shape.astype(int), order="C" if by_rows else "F")
