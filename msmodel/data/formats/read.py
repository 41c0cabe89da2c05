"""Capture histories from a file of any format, checked against what the spec declares."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from msmodel.data.cells.header import ANIMAL_NAMES, HISTORY_NAMES, TIME_NAMES, Grid, Vocabulary, column_names, find_grid
from msmodel.data.cells.options import FILE_OPTIONS, REPEATABLE, name_columns, option_words, skip_rows
from msmodel.data.files.sheet import Sheet, read_sheet
from msmodel.data.formats import fates, releases, sightings
from msmodel.data.formats.assembly import Lines, add_series, assemble
from msmodel.data.formats.declared import check_statements, evident_format, group_labels, strip_biomeco
from msmodel.data.formats.planned import plan
from msmodel.data.formats.wide import history_lines, nest_lines
from msmodel.data.guess import layout as layouts
from msmodel.data.guess.history_columns import history_columns
from msmodel.data.histories import Histories
from msmodel.data.request import Request
from msmodel.errors import InputError, Note, Span
from msmodel.language.options import Options
from msmodel.language.syntax import DataFile

_OPTIONS = (
    *("groups", "covariates", "occasions", "intervals", "visits", "age", "format", "recovery", "history", "count"),
    *("removed", "blank", "zeros", "animal", "time", "event", "at_first"),
)
_KINDS = ("live-dead", "known-fate", "nest", "recovery-matrix", "m-array")
_LAYOUTS = ("sightings", "inp", "headed", "biomeco", "text")  # these are recognised anyway


def history_options(statement: DataFile) -> Options:
    return Options(statement.options, (*FILE_OPTIONS, *_OPTIONS), REPEATABLE)


def _format(options: Options) -> str:
    word = options.word("format", (*_KINDS, *_LAYOUTS))
    return word if word is not None and word in _KINDS else "histories"


def read_histories(
    statement: DataFile,
    source: Any,
    events: Sequence[str],
    vocabulary: Vocabulary,
    notes: list[Note],
    keep_unseen: bool = False,
    from_start: bool = False,
) -> Histories:
    """With `keep_unseen`, all-zero histories are records like any other. `from_start`, which it implies, says that
    the occasions before an animal's first capture are part of the likelihood, so that their series values matter."""
    options = history_options(statement)
    format = _format(options)
    named = [word for name in ("age", "covariates", "columns", "at_first") for word in options.words(name)]
    named += [*options.assignments("groups"), *options.assignments("levels")]
    request = Request(
        statement.span, events, options, vocabulary.including(named), notes, keep_unseen, from_start or keep_unseen
    )
    sheet = read_sheet(source, options, statement.span, notes)
    check_statements(sheet, format, request)
    lines = _read_lines(sheet, format, request)
    if "at_first" in options and lines.format != "sightings" and not sheet.from_simulate:
        raise InputError("`at_first` is for a file with one row for each sighting", options.span("at_first"))
    if "series" in options:
        add_series(lines, request)
    if format == "known-fate" and not sheet.statements.blocks:
        lines = fates.split_stretches(lines, request)
    labels = lines.group_labels or group_labels(sheet, lines.counts.shape[1])
    return assemble(replace(lines, group_labels=labels), request)


def _read_lines(sheet: Sheet, format: str, request: Request) -> Lines:
    options, notes = request.options, request.notes
    if format == "recovery-matrix" and sheet.separator == "inp":
        return releases.array_lines(releases.mark_matrices(sheet, request), format, request)
    if format == "known-fate" and sheet.statements.blocks:
        return releases.mark_fates(sheet, request)
    biomeco = strip_biomeco(sheet)
    codes = {"known-fate": fates.PAIR_SYMBOLS, "histories": request.events, "live-dead": request.events}.get(format, ())
    usual = [*HISTORY_NAMES, *layouts.COUNT_NAMES, *ANIMAL_NAMES, *TIME_NAMES, *fates.NEST_COLUMNS, "H:", "S:"]
    usual += ["released", "never", *option_words(options, "history", "series", "animal", "time")]
    grid = find_grid(sheet, [*request.vocabulary.exact, *usual], codes, notes)
    if grid.header is not None and layouts.is_headed(grid.header.cells):
        labels = [cell.partition(":")[2] or cell for cell in grid.header.cells]
        headed = column_names(labels, request.vocabulary, options.assignments("rename"))
        return history_lines(
            skip_rows(grid, headed, options, notes), layouts.headed_layout(grid, headed), format, request
        )
    names = name_columns(grid, options, request.vocabulary)
    grid = skip_rows(grid, names or [], options, notes)
    if format in ("recovery-matrix", "m-array"):
        return releases.array_lines(releases.tabled_releases(grid, names, format, request), format, request)
    if format == "nest":
        return nest_lines(grid, names, request)
    if names is None:
        return history_lines(grid, _bare(grid, codes, biomeco, request), format, request)
    if sightings.holds_sightings(names, request):
        if format != "histories":
            message = f"`format {format}` needs histories in pairs, but this file has one row for each sighting"
            raise InputError(
                f"{message}; name the column that tells live from dead with `event`", options.span("format")
            )
        return sightings.gather(grid, names, request)
    try:
        history = history_columns(grid, names, codes, request)
    except InputError:
        for line, why in evident_format(sheet).items() if "format" not in options else ():
            cause, _, other = why.message.partition("; ")
            raise InputError("; ".join(filter(None, [cause, f"add `{line}`", other])), grid.heading()) from None
        raise
    layout = layouts.named_layout(grid, names, history, options, request.vocabulary, notes)
    return history_lines(grid, layout, format, request)


def _bare(grid: Grid, codes: Sequence[str], biomeco: bool, request: Request) -> layouts.Layout:
    layout = layouts.bare_layout(grid, codes, request.options, biomeco)
    names = column_names(list(layout.covariates.values()), request.vocabulary, {})
    return replace(layout, covariates=dict(zip(layout.covariates, names, strict=True)))


def planned_histories(
    statement: DataFile, events: Sequence[str], releases: Sequence[float], at: Span, keep_unseen: bool = False
) -> Histories:
    """Animals that exist only as a plan for `simulate`."""
    options = history_options(statement)
    return plan(releases, _format(options), Request(at, events, options, Vocabulary(), [], keep_unseen, keep_unseen))
