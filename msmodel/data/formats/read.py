"""Capture histories from a file of any format, checked against what the spec declares."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from msmodel.data.advice import unsettled
from msmodel.data.cells.header import Grid, Vocabulary, column_names
from msmodel.data.cells.names import ANIMAL_NAMES, COUNT_NAMES, HISTORY_NAMES, NEST_COLUMNS, SITE_NAMES, TIME_NAMES
from msmodel.data.cells.options import HISTORY_OPTIONS, REPEATABLE, name_columns, only_species, option_words, skip_rows
from msmodel.data.doubts.sites import doubt_species
from msmodel.data.doubts.wide import doubt_columns
from msmodel.data.files.sheet import Sheet, read_sheet
from msmodel.data.formats import fates, releases, sightings
from msmodel.data.formats.accounting import account_for_rows
from msmodel.data.formats.assembly import Lines, assemble, with_series
from msmodel.data.formats.declared import check_statements, group_labels, strip_biomeco, with_implied
from msmodel.data.formats.nests import nest_lines
from msmodel.data.formats.open_events import likely_events
from msmodel.data.formats.planned import plan
from msmodel.data.formats.sites import open_sites, without_lines_about
from msmodel.data.formats.telemetry import telemetry_lines
from msmodel.data.formats.wide import history_lines
from msmodel.data.guess import layout as layouts
from msmodel.data.guess.formats import evident_format, holds_pairs
from msmodel.data.guess.header import find_grid
from msmodel.data.guess.history_columns import history_columns
from msmodel.data.guess.profile import Profile, profile_columns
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
    **design: Any,
) -> Histories:
    """With `keep_unseen`, all-zero histories are records like any other. `from_start`, which it implies, says that
    the occasions before an animal's first capture are part of the likelihood, so that their series values matter.
    `design` has any further fields of the `Request`."""
    options, earlier_notes = history_options(statement), len(notes)
    named = [word for name in ("age", "covariates", "columns", "at_first") for word in options.words(name)]
    vocabulary = vocabulary.including([*named, *options.assignments("groups"), *options.assignments("levels")])
    request = Request(
        statement.span, events, options, vocabulary, notes, keep_unseen, from_start or keep_unseen, **design
    )
    sheet, format = read_sheet(source, options, statement.span, notes), _format(options)
    if not events:
        if format != "histories":
            raise InputError(
                f"`format {format}` needs its codes listed, as in `events 0, A, B`", options.span("format")
            )
        request = replace(request, events=likely_events(sheet), open_events=True)
    check_statements(sheet, format, request)
    grid = None
    if format == "recovery-matrix" and sheet.separator == "inp":
        lines = releases.array_lines(releases.mark_matrices(sheet, request), format, request)
        lines.other_rows = len(sheet.rows)  # the totals too
    elif format == "known-fate" and sheet.statements.blocks:
        lines = releases.mark_fates(sheet, request)
    else:
        biomeco = strip_biomeco(sheet)
        grid = _find_grid(sheet, format, request)
        request = replace(request, options=with_implied(options, grid))
        lines = _read_lines(grid, format, biomeco, request)
    _refuse_idle_options(lines, request.options)
    labels = lines.group_labels or group_labels(sheet, lines.counts.shape[1])
    histories = assemble(replace(lines, group_labels=labels), replace(request, events=lines.codes or request.events))
    account_for_rows(sheet, grid, histories.rows_used, notes[earlier_notes:])
    return histories


def _refuse_idle_options(lines: Lines, options: Options) -> None:
    """An option that this layout has no use for would leave the user believing that it did something."""
    is_log = lines.format == "sightings" or (lines.format == "nest" and lines.rows is not None)
    uses = {
        "at_first": (is_log, "a file with one row for each sighting"),
        "sites": (lines.format == "sightings", "a file with one row for each detection or visit"),
        "operating": ("sites" in options, "the table that `sites` names"),
        "dead": (
            bool(lines.origin.fates) or lines.table.sheet.from_simulate,
            "`format known-fate`, with a column of fates",
        ),
        "failed": (lines.format == "nest" and not lines.origin.covariates, "`format nest`, in a file with a header"),
        "detected": (lines.format in ("histories", "sightings"), "counts on visits"),
    }
    for option, (is_used, purpose) in uses.items():
        if option in options and not is_used:
            raise InputError(f"`{option}` is for {purpose}", options.span(option))


def _find_grid(sheet: Sheet, format: str, request: Request) -> Grid:
    usual = [*HISTORY_NAMES, *COUNT_NAMES, *ANIMAL_NAMES, *TIME_NAMES, *NEST_COLUMNS, "H:", "S:", "released", "never"]
    usual += option_words(request.options, "history", "series", "animal", "time", "event")
    usual += [*SITE_NAMES, "deploymentID"] * request.keep_unseen
    return find_grid(sheet, [*request.vocabulary.exact, *usual], _codes(format, request), request.notes)


def _codes(format: str, request: Request) -> Sequence[str]:
    return {"known-fate": fates.PAIR_SYMBOLS, "histories": request.events, "live-dead": request.events}.get(format, ())


def _read_lines(grid: Grid, format: str, biomeco: bool, request: Request) -> Lines:
    sites = open_sites(request) if "sites" in request.options else None
    options, notes, codes = request.options, request.notes, _codes(format, request)
    if grid.header is not None and layouts.is_headed(grid.header.cells):
        labels = [cell.partition(":")[2] or cell for cell in grid.header.cells]
        headed = column_names(labels, request.vocabulary, options.assignments("rename"))
        grid = only_species(skip_rows(grid, headed, options, notes), headed, options, notes)
        return history_lines(grid, layouts.headed_layout(grid, headed, notes), format, request)
    names = name_columns(grid, without_lines_about(sites, grid, options), request.vocabulary)
    grid = skip_rows(grid, names or [], options, notes)
    columns = None if names is None else profile_columns(grid, names)
    is_sightings = columns is not None and format in ("histories", "live-dead") and holds_sightings(columns, request)
    if "species" in options and not (is_sightings and request.keep_unseen):
        grid = only_species(grid, names or [], options, notes)
        columns = profile_columns(grid, names or [])
    if format in ("recovery-matrix", "m-array"):
        found = releases.tabled_releases(grid, names, format, request)
        return with_series(releases.array_lines(found, format, request), request)
    if format == "nest":
        return with_series(nest_lines(grid, columns, request), request)
    if columns is None:
        return history_lines(grid, _bare(grid, codes, biomeco, request), format, request)
    if (request.keep_unseen or request.closed) and "species" not in options:
        doubt_species(grid, columns, request.vocabulary.exact, notes)
    if format == "known-fate" and not holds_pairs(columns, options):
        return with_series(telemetry_lines(grid, columns, request), request)
    if is_sightings and format == "live-dead":
        message = "`format live-dead` needs histories in pairs, but this file has one row for each sighting"
        raise InputError(f"{message}; name the column that tells live from dead with `event`", options.span("format"))
    if is_sightings:
        return sightings.gather(grid, columns, sites, request)
    return history_lines(grid, _named(grid, columns, codes, request), format, request)


def _named(grid: Grid, columns: Sequence[Profile], codes: Sequence[str], request: Request) -> layouts.Layout:
    try:
        history = history_columns(grid, columns, codes, request)
    except InputError:
        if "format" in request.options or (question := evident_format(grid.sheet)) is None:
            raise
        advice = f"add `{'`, or else `'.join(question.choices)}`"
        raise unsettled(question.reason, advice, grid.heading(), *question.choices, sure=question.sure) from None
    layout = layouts.named_layout(grid, columns, history, request.options)
    doubt_columns(grid, columns, layout, request)
    return layout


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
