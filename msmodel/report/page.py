"""HTML: the report of a stored run as one page that needs no network, and tables for Jupyter."""

import base64
import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jinja2

from msmodel.errors import InputError, printable
from msmodel.report.methods import methods
from msmodel.report.tables import Document, Section, data_sections, grid_sections, model_sections, sections

_TITLES = {"gof": "Goodness of fit", "rank": "Ranking", "compare": "Nested models", "fit": "Fit", "sample": "Posterior"}
_TITLES |= {"project": "Projection", "decode": "Hidden states", "study": "Study"}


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


def _images(figures: dict[str, Any]) -> list[tuple[str, str]]:
    """As images, in which nothing can run."""
    from msmodel.report.canvas import figure_bytes

    return [(name, base64.b64encode(figure_bytes(figure, "svg")).decode()) for name, figure in figures.items()]


def _chapter(
    title: str, shown: Sequence[Section], figures: dict[str, Any], warnings: Sequence[str] = ()
) -> dict[str, Any]:
    return {"title": title, "sections": shown, "figures": figures, "images": _images(figures), "warnings": warnings}


def chapters(
    run: Document, results: dict[str, Document], draw: Callable[[Document], dict[str, Any]]
) -> dict[str, dict[str, Any]]:
    from msmodel.report.figures import figures_of

    m_array = (
        [Section("m-array: releases, by the occasion on which each was next seen", run["m_array"])]
        if run["m_array"]
        else []
    )
    first, *others = results["check"]["models"] if "check" in results else run["models"]
    described = [
        *grid_sections(run["steps"]),
        *model_sections(first),
        *(part for model in others for part in model_sections(model, first)),
    ]
    found = {
        "data": _chapter("Data", [*data_sections(run["data"]), *m_array], {}),
        "model": _chapter("Model", described, figures_of(run)),
    }
    for stem, document in results.items():
        if document["command"] == "check":
            continue
        warnings = document["warnings"] + document["errors"]
        try:
            figures = draw(document)
        except InputError as error:
            figures, warnings = figures_of(document), [*warnings, str(error)]
        shown = [section for section in sections(document) if section.key != "m_array"]
        priors = (document.get("best") or document).get("priors")
        title = _TITLES[document["command"]] + (f": {document['label']}" if document.get("label") else "")
        found[stem] = _chapter(title, shown + ([Section("Priors", priors)] if priors else []), figures, warnings)
    return found


def page(run: Document, results: dict[str, Document], parts: dict[str, dict[str, Any]], notes: Sequence[str]) -> str:
    simulated = any(file["simulated"] for file in run["data"]["files"])
    return _template().render(
        fragment=None,
        run=run,
        methods=methods(run, list(results.values())),
        chapters=list(parts.values()),
        notes=notes,
        simulated=simulated,
    )
