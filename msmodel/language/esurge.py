"""E-SURGE's own files: GEPAT patterns (.pat), GEMACO definitions (.def), shortcuts, and the output of a fit (.out)."""

import re
from dataclasses import dataclass, field

from msmodel import limits
from msmodel.errors import InputError, Span
from msmodel.language.source import TYPOGRAPHY

KINDS = ("initial", "transition", "event")
_CELL = r"(?:[-*]|[^\W\d]\w*)"


@dataclass
class Pattern:
    kind: str
    label: str
    cells: list[list[str]]
    span: Span
    phrase: str = ""
    shortcuts: dict[str, str] = field(default_factory=dict)
    covariates: str = ""


@dataclass
class Settings:
    """What only the output of a fit holds."""

    ages: int | None = None
    chat: float = 1.0
    from_first_occasion: bool = False
    fixed: str = ""  # the numbers of the coefficients that were fixed
    link: str = "logitgen"
    data: str = ""  # the name of the file of histories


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
        row = rf"{_CELL}(?: +{_CELL}){{{int(columns) - 1}}}"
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

    def find(self, pattern: str) -> list[re.Match[str]]:
        """The lines that match, wherever they are."""
        matches = (re.fullmatch(pattern, span.text.strip(), re.IGNORECASE) for span in self.spans)
        return [found for found in matches if found]

    def skip_to(self, pattern: str) -> None:
        while self.peek() and not re.fullmatch(pattern, self.peek(), re.IGNORECASE):
            self.place += 1

    def end(self) -> None:
        if self.peek():
            raise InputError("expected the end of the file", self.spans[self.place])


def file_kind(text: str) -> str:
    """By its content: `output`, `definition`, `patterns`, `covariates` or `shortcuts`."""
    if re.search(r"(?im)\A\s*E-SURGE\b|^\s*Phrase for step", text):
        return "output"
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
            pattern.covariates = _file_name(file)
        if not phrase and kind != "initial":
            raise InputError(f"the {kind} block has no steps", lines.spans[lines.place - 1])
        patterns += phrase
    lines.end()
    return patterns


def _file_name(path: str) -> str:
    """Without the folders of the computer that wrote it."""
    return "" if path.lower() == "defaultfile" else re.split(r"[\\/]", path)[-1]


def read_output(lines: Lines) -> tuple[list[Pattern], Settings]:
    """The section "Full Model Details" has the steps, and lines before and after it the settings."""
    heading = r"# *of steps? for [a-z ]+: *([0-9]{1,4})"
    lines.skip_to(heading)
    patterns = []
    for kind in KINDS:
        count = int(lines.take(heading, f"the number of {kind} steps, as in `# of step for transition : 2`")[1])
        if not count and kind != "initial":
            raise InputError(f"the {kind} block has no steps", lines.spans[lines.place - 1])
        steps = [_printed_step(lines, kind) for _ in range(count)]
        file = lines.take("Name file for covariates *: *(.*)", "the name of a covariate file")[1]
        labels = lines.find(rf"For {kind}[a-z ]*: *(.*?) *- Step ([0-9]+) .*")
        for number, step in enumerate(steps, 1):
            step.covariates = _file_name(file)
            step.label = next((found[1] for found in labels if found[2] == str(number)), "")
        patterns += steps
    return patterns, _settings(lines)


def _printed_step(lines: Lines, kind: str) -> Pattern:
    phrase = lines.take("""Phrase for step [0-9]+ *: *([^"']*)""", "a line such as `Phrase for step 1 : i`")[1]
    lines.take("Number of shortcuts.*", "the number of shortcuts")  # it is 1 even where there are none
    shortcuts = {}
    while "->" in lines.peek():
        found = lines.take(r"""([^\W\d_]\w*) *-> *([^"']+)""", "a shortcut, as in `sex -> [g(1 2,3 4)]`")
        shortcuts[found[1]] = " ".join(found[2].split())
    lines.take("Pattern matrix *:", "`Pattern matrix :`")
    span, row = lines.spans[lines.place - 1], rf"{_CELL}(?: +{_CELL})*"
    cells = [lines.take(row, "a row of cells, each `-`, `*` or a letter")[0].split()]
    while re.fullmatch(row, lines.peek()):
        cells.append(lines.take(row, "")[0].split())
    limits.STATES.check(max(len(cells), *map(len, cells)), span)
    return Pattern(kind, "", cells, span, phrase, shortcuts)


def _settings(lines: Lines) -> Settings:
    def stated(pattern: str, default: str) -> str:
        return next((found[1] for found in lines.find(pattern)), default)

    number = r"([0-9]{1,9}(?:\.[0-9]*)?)"
    conditioning = float(stated(rf"Conditionality.*: *{number}", "0"))
    if conditioning > 1 or float(stated(rf"Model type.*: *{number}", "0")):
        message = "`import` reads Markovian models that are conditional on first capture or on the first occasion"
        raise InputError(f"{message}, and this is another kind", Span(lines.name, 1))
    return Settings(
        ages=int(float(stated(rf"Number of age classes *: *{number}", "0"))) or None,
        chat=float(stated(rf"c hat used.*: *{number}", "1")),
        from_first_occasion=conditioning == 1,
        fixed=" ".join(re.findall("[0-9]+", stated(r"Fix\(indices\)(.*)", ""))),
        link=stated(r"Link function *: *(\w+)", "logitgen").lower(),
        data=_file_name(stated("Data File *: *(.*)", "")),
    )
