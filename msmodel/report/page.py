"""HTML: the report of a stored run as one page that needs no network, and tables for Jupyter."""

import base64
import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2

from msmodel.errors import InputError, printable
from msmodel.report.effects import readable_sections
from msmodel.report.methods import methods
from msmodel.report.tables import Document, Section, data_sections, grid_sections, model_sections

# In the order of the page: the answer, and then what stands behind it.
_TITLES = {
    "rank": "Ranking",
    "fit": "Fit",
    "sample": "Posterior",
    "compare": "Nested models",
    "project": "Projection",
    "study": "Study",
    "gof": "Goodness of fit",
    "decode": "Hidden states",
}
_DIAGNOSTIC_FIGURES = ("traces", "posteriors")
_FOLDED_TABLES = ("components", "groups", "complements", "matrix", "states")
_MOST_OPEN_ROWS = 40
_LEVEL = 0.05


@dataclass
class Chapter:
    """The main figures stand under the first section, and the others at the end."""

    title: str
    sections: Sequence[Section]
    figures: dict[str, Any] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    captions: dict[str, str] = field(default_factory=dict)

    @functools.cached_property
    def images(self) -> list[tuple[str, str]]:
        """As images, in which nothing can run."""
        from msmodel.report.canvas import figure_bytes

        return [(name, base64.b64encode(figure_bytes(one, "svg")).decode()) for name, one in self.figures.items()]

    @property
    def main_images(self) -> list[tuple[str, str]]:
        return [image for image in self.images if image[0] not in _DIAGNOSTIC_FIGURES][:2]

    @property
    def other_images(self) -> list[tuple[str, str]]:
        return [image for image in self.images if image not in self.main_images]

    def is_open(self, section: Section) -> bool:
        if section.key in ("estimates", "averaged"):
            return len(section.records) <= 3 * _MOST_OPEN_ROWS
        return section.key not in _FOLDED_TABLES and len(section.records) <= _MOST_OPEN_ROWS


@functools.cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    return environment.get_template("page.html.jinja")


def fragment(shown: Sequence[Section]) -> str:
    return _template().render(fragment=shown)


def background(run: Document, results: dict[str, Document]) -> dict[str, Chapter]:
    """The data and the model."""
    from msmodel.report.figures import figures_of

    data = list(data_sections(run["data"]))
    if run["m_array"]:
        data.append(Section("m-array: releases, by the occasion on which each was next seen", run["m_array"]))
    first, *others = results["check"]["models"] if "check" in results else run["models"]
    described = [
        *grid_sections(run["steps"]),
        *model_sections(first),
        *(part for model in others for part in model_sections(model, first)),
    ]
    return {"data": Chapter("Data", data), "model": Chapter("Model", described, figures_of(run))}


def answers(
    results: dict[str, Document], draw: Callable[[Document], dict[str, Any]], all_effects: bool
) -> dict[str, Chapter]:
    from msmodel.report.figures import figures_of

    found = {}
    for stem, document in ((s, d) for command in _TITLES for s, d in results.items() if d["command"] == command):
        warnings = document["warnings"] + document["errors"]
        try:
            figures = draw(document)
        except InputError as error:
            figures, warnings = figures_of(document), [*warnings, str(error)]
        shown = [section for section in readable_sections(document, all_effects) if section.key != "m_array"]
        if priors := (document.get("best") or document).get("priors"):
            shown.append(Section("Priors", priors))
        title = _TITLES[document["command"]] + (f": {document['label']}" if document.get("label") else "")
        found[stem] = Chapter(title, shown, figures, warnings, {name: _caption(name, document) for name in figures})
    return found


def _caption(figure: str, document: Document) -> str:
    """Under a ranking, a reader cannot otherwise tell the best model's figure from an average."""
    if figure in (*_DIAGNOSTIC_FIGURES, "diagram") or document["command"] not in ("rank", "fit", "sample"):
        return figure
    if document["command"] == "rank" and not figure.startswith("averaged "):
        figure += f" in the best model, {document['best']['name']}"
    return f"{figure}, with 95% intervals"


def unheeded_tests(results: Sequence[Document]) -> Iterator[str]:
    """Tests of fit that reject, where a result still stands on a c-hat of 1."""
    if not any(d["command"] in ("rank", "fit", "sample", "compare") and d.get("chat", 1) == 1 for d in results):
        return
    for document in (d for d in results if d["command"] == "gof"):
        tests = {"bootstrap rejects": document.get("bootstrap") or {}}
        if document["tests"]:
            tests = {"goodness-of-fit tests reject": document} | tests
        for what, test in tests.items():
            if test.get("p") is not None and test["p"] < _LEVEL:
                tested = f"model {test['model']}" if "model" in test else f"the time-dependent {test['tested']} model"
                yield (
                    f"The {what} {tested} (p = {test['p']:.2g}, c-hat {test['chat']:.2f}), but results here still use"
                    " c-hat 1. Unless their models allow for the cause, errors are too small and large models rank"
                    f" too well. Change the models, or fit again with `--chat {max(test['chat'], 1):.3g}`."
                )


def page(
    run: Document,
    results: dict[str, Document],
    chapters: Sequence[Chapter],
    behind: Sequence[Chapter],
    notes: Sequence[str],
) -> str:
    return _template().render(
        fragment=None,
        run=run,
        methods=methods(run, list(results.values())),
        chapters=chapters,
        behind=behind,
        notes=notes,
        simulated=any(file["simulated"] for file in run["data"]["files"]),
    )
