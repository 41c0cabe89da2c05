"""Results and progress on a terminal. Tables are never wrapped or cut to its width, which could hide a digit."""

import sys
import time
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from msmodel.errors import printable
from msmodel.report.tables import Section


def _width(text: str) -> int:
    return (
        len(text)
        if text.isascii()
        else sum((unicodedata.east_asian_width(c) in "WF") + (not unicodedata.combining(c)) for c in text)
    )


def section_text(section: Section) -> str:
    lines = [section.title, *(f"  {line}" for line in section.lines)]
    headings, rows, numeric = section.cells(section.most)
    rows = [[" ".join(cell.split("\n")) for cell in row] for row in [headings, *rows]]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    for row in rows if section.records else ():
        pads = (" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True))
        lines.append(
            (
                "  "
                + "  ".join(
                    pad + cell if right else cell + pad for cell, pad, right in zip(row, pads, numeric, strict=True)
                )
            ).rstrip()
        )
    if len(section.records) >= len(rows):
        lines.append(
            f"  ... and {len(section.records) - len(rows) + 1:,} more rows; `--export` or `--json` gives them all"
        )
    return printable("\n".join(lines))


def sections_text(sections: Sequence[Section]) -> str:
    return "\n\n".join(map(section_text, sections))


class _Bar:
    """Appears only once the work has taken a moment, so that quick commands do not pay for it."""

    def __init__(self) -> None:
        self.began = time.monotonic()
        self.display: Any = None
        self.label = ""

    def __call__(self, label: str, done: float, total: float) -> None:
        if self.display is None:
            if time.monotonic() - self.began < 1.5 or done >= total:
                return
            from rich import console, progress

            columns = (
                progress.TextColumn("{task.description}"),
                progress.BarColumn(),
                progress.MofNCompleteColumn(),
                progress.TimeRemainingColumn(),
            )
            self.display = progress.Progress(
                *columns, console=console.Console(stderr=True), transient=True, redirect_stdout=False
            )
            self.display.start()
            self.task = self.display.add_task(label)
        if label != self.label:
            self.display.reset(self.task, description=label, total=total)
        self.label = label
        self.display.update(self.task, completed=done, total=total)


@contextmanager
def progress_bar(wanted: bool | None) -> Iterator[_Bar | None]:
    bar = _Bar() if wanted or (wanted is None and (sys.stderr.isatty() or "ipykernel" in sys.modules)) else None
    try:
        yield bar
    finally:
        if bar is not None and bar.display is not None:
            bar.display.stop()
