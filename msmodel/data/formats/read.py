"""Capture histories from a file of any format, checked against what the spec declares."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from msmodel.data.advice import unsettled
from msmodel.data.cells.header import Grid, Vocabulary, column_names
from msmodel.data.cells.names import ANIMAL_NAMES, COUNT_NAMES, HISTORY_NAMES, NEST_COLUMNS, TIME_NAMES
from msmodel.data.cells.options import HISTORY_OPTIONS, REPEATABLE, for_simulated, name_columns, option_words, skip_rows
from msmodel.data.doubts.wide import doubt_columns
from msmodel.data.files.sheet import Sheet, read_sheet
from msmodel.data.formats import fates, releases, sightings
from msmodel.data.formats.assembly import Lines, add_series, assemble
from msmodel.data.formats.declared import check_statements, group_labels, strip_biomeco
from msmodel.data.formats.planned import plan
from msmodel.data.formats.wide import history_lines, nest_lines
from msmodel.data.guess import layout as layouts
from msmodel.data.guess.formats import evident_format
from msmodel.data.guess.header import find_grid
from msmodel.data.guess.history_columns import history_columns
from msmodel.data.guess.profile import profile_columns
from msmodel.data.guess.roles import holds_sightings
from msmodel.data.histories import Histories
from msmodel.data.request import Request
from msmodel.errors import InputError, Note, Span
from msmodel.language.options import Options
from msmodel.language.syntax import DataFile

_KINDS = ("live-dead", "known-fate", "nest", "recovery-matrix", "m-array")
_LAYOUTS = ("sightings", "inp", "headed", "biomeco", "text")  # these are recognised anyway


def history_options(statement: DataFile) -> Options:
    return Options(statement.options, HISTORY_OPTIONS, REPEATABLE)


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
    if format == "recovery-matrix" and sheet.separator == "inp":
        lines = releases.array_lines(releases.mark_matrices(sheet, request), format, request)
    elif format == "known-fate" and sheet.statements.blocks:
        lines = releases.mark_fates(sheet, request)
    else:
        biomeco = strip_biomeco(sheet)
        grid = _find_grid(sheet, format, request)
        if sheet.from_simulate:
            request = replace(request, options=for_simulated(options, grid))
        lines = _read_lines(grid, format, biomeco, request)
    if "at_first" in request.options and lines.format != "sightings":
        raise InputError("`at_first` is for a file with one row for each sighting", options.span("at_first"))
    if "series" in options:
        add_series(lines, request)
    if format == "known-fate" and not sheet.statements.blocks:
        lines = fates.split_stretches(lines, request)
    labels = lines.group_labels or group_labels(sheet, lines.counts.shape[1])
    return assemble(replace(lines, group_labels=labels), request)


def _find_grid(sheet: Sheet, format: str, request: Request) -> Grid:
    usual = [*HISTORY_NAMES, *COUNT_NAMES, *ANIMAL_NAMES, *TIME_NAMES, *NEST_COLUMNS, "H:", "S:", "released", "never"]
    usual += option_words(request.options, "history", "series", "animal", "time")
    return find_grid(sheet, [*request.vocabulary.exact, *usual], _codes(format, request), request.notes)


def _codes(format: str, request: Request) -> Sequence[str]:
    return {"known-fate": fates.PAIR_SYMBOLS, "histories": request.events, "live-dead": request.events}.get(format, ())


def _read_lines(grid: Grid, format: str, biomeco: bool, request: Request) -> Lines:
    options, notes, codes = request.options, request.notes, _codes(format, request)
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
    columns = profile_columns(grid, names)
    if holds_sightings(names, request):
        if format != "histories":
            message = f"`format {format}` needs histories in pairs, but this file has one row for each sighting"
            raise InputError(
                f"{message}; name the column that tells live from dead with `event`", options.span("format")
            )
        return sightings.gather(grid, columns, request)
    try:
        history = history_columns(grid, columns, codes, request)
    except InputError:
        if "format" in options or (question := evident_format(grid.sheet)) is None:
            raise
        advice = f"add `{'`, or else `'.join(question.choices)}`"
        raise unsettled(question.reason, advice, grid.heading(), *question.choices, sure=question.sure) from None
    layout = layouts.named_layout(grid, columns, history, options)
    doubt_columns(grid, columns, layout, request)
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
