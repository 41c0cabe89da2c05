"""E-SURGE's own files: GEPAT patterns (.pat), GEMACO definitions (.def) and shortcuts."""

import re
from dataclasses import dataclass, field

from msmodel import limits
from msmodel.errors import InputError, Span
from msmodel.language.source import TYPOGRAPHY

KINDS = ("initial", "transition", "event")


@dataclass
class Pattern:
    kind: str
    label: str
    cells: list[list[str]]
    span: Span
    phrase: str = ""
    shortcuts: dict[str, str] = field(default_factory=dict)
    covariates: str = ""


class Lines:
    """The lines that are not blank, read one at a time."""

    def __init__(self, name: str, text: str) -> None:
        numbered = enumerate(text.translate(TYPOGRAPHY).split("\n"), 1)
        self.spans = [Span(name, number, text=line) for number, line in numbered if line.strip()]
        self.name, self.place = name, 0

    def peek(self) -> str:
        return self.spans[self.place].text.strip() if self.place < len(self.spans) else ""

    def take(self, pattern: str, expected: str) -> re.Match[str]:
        found = re.fullmatch(pattern, self.peek(), re.IGNORECASE) if self.peek() else None
        if found is None:
            span = self.spans[min(self.place, len(self.spans) - 1)] if self.spans else Span(self.name)
            raise InputError(f"expected {expected}{'' if self.peek() else ', but the file ends'}", span)
        self.place += 1
        return found

    def count(self, what: str) -> int:
        return int(self.take("[0-9]{1,4}", f"the number of {what}")[0])

    def pattern(self, kind: str) -> Pattern:
        rows, columns, label = self.take(
            r"([1-9][0-9]{0,3}) +([1-9][0-9]{0,3})(?: +(.*))?", "the numbers of rows and columns"
        ).groups()
        span = self.spans[self.place - 1]
        limits.STATES.check(max(int(rows), int(columns)), span)
        cell = r"(?:[-*]|[^\W\d]\w*)"
        row = rf"{cell}(?: +{cell}){{{int(columns) - 1}}}"
        return Pattern(
            kind,
            label or "",
            [self.take(row, f"{columns} cells, each `-`, `*` or a letter")[0].split() for _ in range(int(rows))],
            span,
        )

    def shortcuts(self) -> dict[str, str]:
        pairs = [
            self.take(r"""([^\W\d_]\w*)(?= |\[) *([^"']+)""", "a shortcut, as in `sex [g(1 2,3 4)]`")
            for _ in range(self.count("shortcuts"))
        ]
        return {pair[1]: " ".join(pair[2].split()) for pair in pairs}

    def end(self) -> None:
        if self.peek():
            raise InputError("expected the end of the file", self.spans[self.place])


def file_kind(text: str) -> str:
    """By its content: `definition`, `patterns`, `covariates` or `shortcuts`."""
    if re.match(r"\s*%+\s*VERSION", text, re.IGNORECASE):
        return "definition" if re.search(r"=\s*STEP", text, re.IGNORECASE) else "patterns"
    return "shortcuts" if re.search(r"(?m)^\s*[^\W\d]", text) else "covariates"


def read_patterns(lines: Lines, with_phrases: bool) -> list[Pattern]:
    lines.take("%.*", "a line with the version")
    lines.take("3", "`3`, the number of blocks")
    patterns = []
    for kind in KINDS:
        lines.take("[-%].*", f"the heading of the {kind} block")
        phrase = []
        for _ in range(lines.count("steps")):
            if with_phrases:
                lines.take("=.*", "a line such as `= STEP 1 =`")
                phrases = [lines.take("""[^"']+""", "a phrase")[0] for _ in range(lines.count("phrases"))]
                shortcuts = lines.shortcuts()
            phrase.append(lines.pattern(kind))
            if with_phrases:
                phrase[-1].phrase, phrase[-1].shortcuts = "+".join(phrases), shortcuts
        file = lines.take(".+", "the name of a covariate file, or `defaultfile`")[0] if with_phrases else "defaultfile"
        for pattern in phrase:
            pattern.covariates = "" if file.lower() == "defaultfile" else re.split(r"[\\/]", file)[-1]
        if not phrase and kind != "initial":
            raise InputError(f"the {kind} block has no steps", lines.spans[lines.place - 1])
        patterns += phrase
    lines.end()
    return patterns
