"""A spec in the making. It is read as any spec would be, and each doubt that this raises becomes one more line."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from msmodel.data.advice import Doubt, Question, in_quotes
from msmodel.data.cells.options import REPEATABLE
from msmodel.data.histories import Histories
from msmodel.errors import InputError, ModelWarning, Note, Span
from msmodel.model.workspace import Workspace, open_workspace

Ask = Callable[[Question], str | None]  # gives the user's choice, or None to leave the question in the spec
_MOST_QUESTIONS = 20


def keyword(line: str) -> str:
    return line.partition(" ")[0]


@dataclass(frozen=True)
class Entry:
    """Lines of the data block. While its question `is_open`, they are only on trial, and the spec has a `?`."""

    lines: tuple[str, ...]
    question: Question
    span: Span | None = None
    is_open: bool = False


@dataclass
class Draft:
    """`model` is what follows the block. After `settle`, there is a `workspace`, or else a `problem`."""

    data: Path
    kind: str  # `histories` or `table`
    model: list[str]
    ask: Ask | None = None
    entries: list[Entry] = field(default_factory=list)
    workspace: Workspace | None = None
    problem: Note | None = None
    notes: list[Note] = field(default_factory=list)
    last_read: str = ""

    @property
    def histories(self) -> Histories | None:
        return self.workspace.dataset.histories if self.workspace else None

    @property
    def lines(self) -> list[str]:
        return [line for entry in self.entries for line in entry.lines]

    def has(self, option: str) -> bool:
        return option in map(keyword, self.lines)

    def is_open(self, *options: str) -> bool:
        """Whether any question is; or one about these options."""
        asked = [keyword(line) for entry in self.entries if entry.is_open for line in entry.question.choices]
        return bool(set(asked).intersection(options) if options else asked)

    def add(self, line: str, reason: str) -> None:
        self.take(Question(reason, (line,), sure=True))

    def take(self, question: Question, span: Span | None = None, on_trial: str | None = None) -> bool:
        """Settles a question, or leaves it open. False if it was met before, or would overrule an answer."""
        options = {keyword(line) for line in question.choices[0].splitlines()} - set(REPEATABLE)
        for entry in self.entries:
            is_final = not entry.question.sure and options.intersection(map(keyword, entry.lines))
            if is_final or entry.question.choices == question.choices:
                return False
        answer = question.choices[0] if question.sure else self.ask(question) if self.ask else None
        chosen = answer if answer is not None else question.choices[0] if on_trial is None else on_trial
        lines = tuple(chosen.splitlines())
        replaced = set(map(keyword, lines)) - set(REPEATABLE)
        self.entries = [replace(e, lines=tuple(x for x in e.lines if keyword(x) not in replaced)) for e in self.entries]
        self.entries.append(Entry(lines, question, span, answer is None))
        return True

    def settle(self, later: str = "") -> "Draft":
        """Reads the file until it raises no new question. One about the option `later` is not taken yet."""
        for _ in range(_MOST_QUESTIONS):
            self._read()
            doubts = (note for note in (*self.notes, self.problem) if isinstance(note, Doubt) and note.questions)
            if not any(self._take_all(note, later) for note in doubts):
                break
        else:
            self._read()
        return self if self.workspace else self._with_other_choice()

    def _take_all(self, doubt: Doubt, later: str) -> bool:
        is_put_off = doubt is not self.problem and keyword(doubt.questions[0].choices[0]) == later != ""
        return not is_put_off and sum(self.take(question, doubt.span) for question in doubt.questions) > 0

    def _with_other_choice(self) -> "Draft":
        """The likeliest answer to the last question may need the file corrected. Then the next is tried."""
        entry = self.entries[-1] if self.entries else None
        if entry is None or not entry.is_open or isinstance(self.problem, Doubt):
            return self
        choices = [tuple(choice.splitlines()) for choice in entry.question.choices]
        if entry.lines != choices[0] or len(choices) < 2:
            return self
        self.entries[-1] = replace(entry, lines=choices[1])
        return self.settle()

    def _read(self) -> None:
        text = "\n".join([f'{self.kind} "data" {{', *self.lines, "}", *self.model, ""])
        if text == self.last_read:
            return
        self.last_read = text
        self.workspace = self.problem = None
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ModelWarning)
            try:
                self.workspace = open_workspace(text, self.data)
            except InputError as error:
                self.problem = error.problems[0]
        issued = [warning.message.args[0] for warning in caught if isinstance(warning.message, ModelWarning)]
        self.notes = self.workspace.dataset.notes if self.workspace else issued

    def block(self, folder: Path) -> list[str]:
        """The lines in braces, for a spec in this folder."""
        written = []
        for entry in self.entries:
            reason, choices = one_line(entry.question.reason), [_from(folder, c) for c in entry.question.choices]
            if entry.is_open:
                written += question_lines(reason, choices)
            else:
                written += [f"{_from(folder, line)}    # {reason}" for line in entry.lines]
        return written


def one_line(text: str) -> str:
    return " ".join(text.split())


def question_lines(reason: str, choices: Sequence[str]) -> list[str]:
    """A `?`, with the values that can stand in its place; a choice of another option is for the whole line."""
    option = keyword(next(filter(None, choices)))
    joined = ["; ".join(choice.splitlines()) for choice in choices]
    values = [choice.removeprefix(f"{option} ") for choice in joined if keyword(choice) == option]
    others = [
        f"write `{choice}` for this line" if choice else "delete this line"
        for choice in joined
        if keyword(choice) != option
    ]
    more = f"  (or {', or '.join(others)})" if others else ""
    return [f"# To settle: {reason}.", f"{option} ?    # {' | '.join(values)}{more}"]


def relative_path(path: Path, folder: Path) -> str:
    path, folder = path.resolve(), folder.resolve()
    return Path(os.path.relpath(path, folder) if path.parts[:2] == folder.parts[:2] else path).as_posix()


def _from(folder: Path, line: str) -> str:
    """On trial, the path of the sites starts from the working folder."""
    if keyword(line) != "sites":
        return line
    path = Path(line.removeprefix("sites ").strip("\"'"))
    return f"sites {path_text(relative_path(path, folder))}" if path.exists() else line


def path_text(path: str) -> str:
    """In quotes, with every character as it is."""
    return in_quotes(path)[0] + path + in_quotes(path)[0]
