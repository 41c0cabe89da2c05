"""`simulate`."""

from pathlib import Path

import numpy as np

from msmodel.analysis.simulation import Simulator
from msmodel.commands.shared.basis import chosen_basis
from msmodel.commands.shared.session import Session
from msmodel.data.dataset import Dataset
from msmodel.data.formats.read import history_options
from msmodel.data.histories import Histories
from msmodel.data.tables import table_options
from msmodel.errors import InputError, listing, plural
from msmodel.language.syntax import DataFile
from msmodel.model.graph import Model
from msmodel.model.spec_models import vocabulary
from msmodel.records import Record
from msmodel.report import datafiles
from msmodel.report.files import write_new
from msmodel.target.draws import redraw_effects

File = tuple[list[Record], str]
_SOURCES = {"given": "given values", "fit": "the fit", "posterior": "one posterior draw"}


def simulate(session: Session, values: str | None, force: bool) -> dict[str, File]:
    """Each file that has simulated columns, by its name in the spec: its records and its text."""
    model, seed = session.one_model(), session.options.seed
    basis = chosen_basis(session, model, values, ("fit", "posterior", "given"), prefer_given=True)
    random = np.random.default_rng([seed, 6])
    points = basis.points()
    point = points[random.integers(len(points))]
    simulator = Simulator(basis.compiled)
    session.note(simulator.notes)
    dataset = simulator(point if basis.source == "posterior" else redraw_effects(basis.compiled, point, random), random)
    label = (
        f"Simulated by msmodel from {_SOURCES[basis.source]} of model {model.name}, seed {seed}. These are"
        " not field data."
    )
    out = None if session.options.out is None else Path(session.options.out)
    files: dict[str, File] = {}
    for part, histories in dataset.parts.items():
        stated = (file for file in model.candidate.each(DataFile) if file.kind == "histories" and file.part == part)
        statement = next(
            stated, DataFile("histories", "histories", Path("histories.csv"), span=histories.table.declared)
        )
        name = statement.path.name or "histories.csv"
        is_mark = out is not None and Path(out.name if out.suffix else name).suffix.lower() == ".inp"
        files[f"{part}_{name}" if name in files else name] = _history_file(
            session, histories, statement, label, is_mark
        )
    files |= _table_files(model, session.dataset, dataset, label)
    if not files:
        raise InputError("this model has no histories or observed columns to simulate")
    if out is not None:
        _write(files, out, force)
    return files


def _history_file(session: Session, histories: Histories, statement: DataFile, label: str, is_mark: bool) -> File:
    options = history_options(statement)
    if histories.never_seen:
        label += f" {plural(histories.never_seen, 'more animal was', 'more animals were')} never seen."
    used = {*vocabulary(session.workspace.candidates).exact, "group"}
    if any(parameter.phrase for model in session.models() for parameter in model.parameters.values()):
        used |= set(histories.table.places)  # GEMACO takes covariates by their place
    records = datafiles.history_records(histories, options, used)
    if is_mark:
        return records, datafiles.mark_text(histories, options.words("covariates"), label)
    return records, datafiles.data_text(records, label)


def _table_files(model: Model, before: Dataset, after: Dataset, label: str) -> dict[str, File]:
    statements = {file.span: file for file in model.candidate.each(DataFile)}
    observed, files = {item.statement.name for item in model.observations}, {}
    for old, table in zip(before.tables, after.tables, strict=True):
        if table is not old:
            statement = statements[table.declared]
            records = datafiles.table_records(table, observed & table.columns.keys(), table_options(statement))
            files[statement.path.name] = (records, datafiles.data_text(records, label))
    return files


def _write(files: dict[str, File], out: Path, force: bool) -> None:
    if out.suffix and len(files) > 1:
        raise InputError(f"this model simulates {listing(files)}, so `--out` must name a folder")
    for name, (_, text) in files.items():
        file_name = Path(name).with_suffix(".csv") if Path(name).suffix.lower() == ".xlsx" else Path(name)
        write_new(out if out.suffix else out / file_name, text, force)
