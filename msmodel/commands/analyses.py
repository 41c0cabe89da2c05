"""`gof`, `decode`, `project` and `simulate`."""

from pathlib import Path
from typing import Any

import numpy as np

from msmodel.analysis import decoding, projection
from msmodel.analysis.basis import Basis
from msmodel.analysis.discrepancy import bootstrap_chat
from msmodel.analysis.draws import with_new_effects
from msmodel.analysis.gof import GOF_OPTIONS, goodness_of_fit
from msmodel.analysis.simulation import Simulator
from msmodel.analysis.study import given_model
from msmodel.commands.documents import basis_of
from msmodel.commands.session import Session
from msmodel.compile.model import Tuning, compile_model
from msmodel.data.histories import history_options
from msmodel.errors import InputError, Note, listing
from msmodel.inference.fit import FitOptions, fit_model
from msmodel.language.syntax import DataFile
from msmodel.model.graph import Model
from msmodel.model.spec_models import vocabulary
from msmodel.records import Record
from msmodel.report import datafiles
from msmodel.report.files import write_new
from msmodel.report.result import Result
from msmodel.report.tables import Document


def gof(session: Session, replicates: int | None, choices: dict[str, Any]) -> Result:
    notes: list[Note] = []
    histories = session.dataset.histories
    document: Document = {"command": "gof", "statistic": None, "df": None, "p": None, "chat": None, "tests": []}
    if histories is not None:
        document |= goodness_of_fit(histories, session.candidates()[0].options("gof", choices, *GOF_OPTIONS), notes)
    if replicates is not None and not 10 <= replicates <= 1_000_000:
        raise InputError("`--bootstrap` takes a number of replicates, from 10 to 1,000,000")
    models = [session.one_model()] if replicates or histories is None else []
    for model in models:
        fit = session.estimate(
            model, FitOptions(1.0, session.options.sample_size, session.options.starts, session.options.seed)
        )
        document["bootstrap"] = bootstrap_chat(
            basis_of(fit), fit.minus2loglik, replicates or 100, session.options.seed, session.executor, notes
        )
        document |= {} if histories else {"chat": document["bootstrap"]["chat"]}
    session.note(notes)
    return session.finish(document, models)


def _basis(
    session: Session, model: Model, values: str | None, allowed: tuple[str, ...], prefer_given: bool = False
) -> Basis:
    """A spec's `given` values are used only when asked for, so that they cannot pass for a fit to real data."""
    has_given = any(parameter.givens for parameter in model.parameters.values())
    values = values or (
        "given" if session.options.given or session.dataset.planned or (prefer_given and has_given) else "fit"
    )
    if values not in allowed:
        raise InputError(f"`--values` takes one of {listing(allowed)}, not `{values}`")
    if session.dataset.planned or values == "given":
        compiled = (
            given_model(model, session.dataset)
            if session.dataset.planned
            else compile_model(model, session.dataset, Tuning(use_given=True))
        )
        session.note(compiled.notes)
        if not compiled.n_coefficients:
            return Basis(compiled, np.zeros(compiled.size))
        fitted = dict.fromkeys(c.parameter for c in compiled.coordinates if not c.latent)
        session.note([Note(f"no value is given for {listing(fitted)}, so that comes from a fit to the data")])
        result = fit_model(compiled, session.fit_options([model], profile=("none",))[0], session.executor)
        session.note(result.notes)
        return basis_of(result)
    return basis_of(
        session.estimate(model, session.sample_options() if values == "posterior" else session.fit_options([model])[0])
    )


def decode(session: Session, values: str | None) -> Result:
    model = session.one_model()
    if session.dataset.histories is None:
        raise InputError("`decode` needs capture histories")
    basis = _basis(session, model, values, ("fit", "given"))
    document = {"command": "decode", "name": model.name, "values": basis.source} | decoding.decode(
        basis.compiled, basis.point
    )
    return session.finish(document, [model], label=model.name)


def project(session: Session, values: str | None, choices: dict[str, Any]) -> Result:
    model = session.one_model()
    options = model.candidate.options("project", choices, projection.SINGLE, projection.REPEATABLE)
    notes: list[Note] = []
    # A mistake in the options is found before the fit, not after.
    trial = compile_model(model, session.dataset)
    projection.project(Basis(trial, np.zeros(trial.size)), options, [])
    basis = _basis(session, model, values, ("fit", "posterior", "given"))
    document = {"command": "project", "name": model.name, "values": basis.source} | projection.project(
        basis, options, notes
    )
    session.note(notes)
    return session.finish(document, [model], label=model.name)


def simulate(session: Session, values: str | None, force: bool) -> dict[str, tuple[list[Record], str]]:
    """Each file that has simulated columns, by its name in the spec: its records and its text."""
    model = session.one_model()
    basis = _basis(session, model, values, ("fit", "posterior", "given"), prefer_given=True)
    random = np.random.default_rng([session.options.seed, 6])
    points = basis.points()
    point = points[random.integers(len(points))]
    simulator = Simulator(basis.compiled)
    session.note(simulator.notes)
    dataset = simulator(
        point if basis.source == "posterior" else with_new_effects(basis.compiled, point, random), random
    )
    source = {"given": "given values", "fit": "the fit", "posterior": "one posterior draw"}[basis.source]
    seed = session.options.seed
    label = f"Simulated by msmodel from {source} of model {model.name}, seed {seed}. These are not field data."
    statements = {file.span: file for file in model.candidate.each(DataFile)}
    out = None if session.options.out is None else Path(session.options.out)
    files = {}
    if (histories := dataset.histories) is not None:
        statement = next((file for file in statements.values() if file.kind == "histories"), None)
        options = history_options(
            statement or DataFile("histories", "histories", Path(), span=histories.table.declared)
        )
        name = statement.path.name if statement else "histories.csv"
        records = datafiles.history_records(
            histories,
            options,
            {*vocabulary(session.workspace.candidates).exact, *basis.compiled.animals.columns, "group"},
        )
        is_mark = Path(out.name if out and out.suffix else name if out else "").suffix.lower() == ".inp"
        files[name] = (
            records,
            datafiles.mark_text(histories, options.words("covariates"), label)
            if is_mark
            else datafiles.data_text(records, label),
        )
    for before, table in zip(session.dataset.tables, dataset.tables, strict=True):
        if drawn := {item.name for item in basis.compiled.observed if item.table is before}:
            records = datafiles.table_records(table, drawn)
            files[statements[table.declared].path.name] = (records, datafiles.data_text(records, label))
    if not files:
        raise InputError("this model has no histories or observed columns to simulate")
    if out is not None and out.suffix and len(files) > 1:
        raise InputError(f"this model simulates {listing(files)}, so `--out` must name a folder")
    for name, (_, text) in files.items() if out is not None else ():
        assert out is not None
        write_new(
            out if out.suffix else out / (name if Path(name).suffix.lower() != ".xlsx" else name[:-5] + ".csv"),
            text,
            force,
        )
    return files
