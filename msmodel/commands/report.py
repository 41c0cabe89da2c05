"""`report`, and results read back from a stored run."""

from pathlib import Path

from msmodel.errors import InputError, Kind, Note, warn
from msmodel.report import page
from msmodel.report.canvas import save_figures
from msmodel.report.files import write_file
from msmodel.report.result import Result
from msmodel.report.runs.store import Store


def load(folder: Path) -> dict[str, Result]:
    from msmodel.commands.shared.reopening import StoredFits  # a report needs none of the engine

    results, notes = Store(folder).results()
    warn(Note(Kind.STORAGE, message) for message in notes)
    return {name: Result(document, StoredFits(folder, document), folder) for name, document in results.items()}


def report(folder: Path, out: Path | None, figures: Path | None, figure_format: str, effects: bool) -> Path:
    store = Store(folder)
    try:
        run, (results, notes) = store.run(), store.results()
        notes += [] if results else ["this run holds no finished result; run its command again to finish it"]
        notes += page.unheeded_tests(list(results.values()))
        chapters = page.answers(results, lambda document: Result(document, folder=folder).figures(), effects)
        behind = page.background(run, results)
        html = page.page(run, results, list(chapters.values()), list(behind.values()), notes)
    except (KeyError, TypeError) as error:
        raise InputError(
            f"the files in {folder} are not as msmodel wrote them ({error}); run the commands again"
        ) from error
    warn(Note(Kind.STORAGE, message) for message in notes)
    path = out if out is not None and out.suffix else (out or folder) / "report.html"
    write_file(path, html)
    if figures is not None:
        for stem, chapter in (behind | chapters).items():
            save_figures(chapter.figures, figures, figure_format, f"{stem}.")
    return path
