"""Questions at a terminal."""

import sys
from pathlib import Path

from msmodel.commands.new.designs import first_look
from msmodel.commands.new.draft import keyword, one_line
from msmodel.data.advice import Question
from msmodel.errors import listing, printable

_MOST_COLUMNS, _VALUES, _WIDTH = 30, 4, 22


def in_terminal() -> bool:
    return bool(sys.stdin and sys.stdin.isatty() and sys.stderr.isatty())


class Terminal:
    """Before its first question it shows what the file's columns hold. It asks nothing twice."""

    def __init__(self, data: Path) -> None:
        self.data = data
        self.answers: dict[tuple[str, ...], str | None] = {}

    def __call__(self, question: Question) -> str | None:
        if not self.answers:
            self._show_columns()
        if question.choices not in self.answers:
            self.answers[question.choices] = self._ask(question)
        return self.answers[question.choices]

    def _show_columns(self) -> None:
        columns = first_look(self.data).columns
        _say(f"The columns of {self.data.name}:" if columns else f"{self.data.name} has no header.")
        for column in columns[:_MOST_COLUMNS]:
            values = [one_line(value)[:_WIDTH] for value in column.values[:_VALUES]]
            more = f", ... ({len(column.values):,} values)" if len(column.values) > _VALUES else ""
            _say(f"  {one_line(column.name)[:_WIDTH]:<{_WIDTH}}  {listing(values)}{more}")
        if len(columns) > _MOST_COLUMNS:
            _say(f"  and {len(columns) - _MOST_COLUMNS} more")

    def _ask(self, question: Question) -> str | None:
        choices, option = question.choices, keyword(next(filter(None, question.choices)))
        _say(f"\nTo settle: {one_line(question.reason)}.")
        for number, choice in enumerate(choices, 1):
            _say(f"  {number}  {'; '.join(choice.splitlines()) or 'leave it as it is'}")
        while True:
            _say(f"Type a number, or your own `{option} ...` line, or nothing to decide later: ", end="")
            try:
                typed = input().strip()
            except EOFError:
                return None
            if typed.isdecimal() and 0 < int(typed) <= len(choices):
                return choices[int(typed) - 1]
            if f"{option} {typed}" in choices:
                return f"{option} {typed}"
            if not typed or (keyword(typed) in map(keyword, choices) and " " in typed):
                return typed or None


def _say(text: str, end: str = "\n") -> None:
    print(printable(text), end=end, file=sys.stderr, flush=True)
