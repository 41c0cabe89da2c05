"""`study`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from msmodel.analysis import study as engine
from msmodel.analysis.ranking import CRITERIA, require_criterion
from msmodel.commands.shared.session import Session
from msmodel.data.formats.read import planned_histories
from msmodel.errors import InputError, Kind, Note, Span, nearest, plural
from msmodel.language import syntax as s
from msmodel.language.options import Options, as_number
from msmodel.model.graph import Model
from msmodel.parallel.executor import results_or_raise
from msmodel.records import Record, plain
from msmodel.report.result import Result
from msmodel.report.runs.stored_fits import digest


def study(session: Session, choices: dict[str, Any]) -> Result:
    workspace = session.workspace
    first = session.candidates()[0]
    options = first.options("study", choices, engine.SINGLE, engine.REPEATABLE)
    asked = choices.get("truth") or options.word("truth") or first.name  # as typed, since a name may hold commas
    truth = workspace.models[workspace.candidates.find(asked, options.span("truth")).name]
    named = [workspace.candidates.find(name, options.span("fit")).name for name in options.words("fit")]
    models = session.models() if session.options.model or session.options.set or not named else workspace.select(named)
    method = options.word("method", ("fit", "sample")) or "fit"
    criterion = options.word("criterion", CRITERIA[:1] if method == "fit" else CRITERIA[1:]) or (
        "qaicc" if method == "fit" else "dic"
    )
    require_criterion(models, criterion)
    settings = session.fit_options([truth])[0] if method == "fit" else session.sample_options()
    design = engine.Design(models, settings, criterion, options.words("report"))
    known = [name for model in models for name in (*model.parameters, *model.derived)]
    for name in (name for name in design.reported if name not in known):
        raise InputError(
            f"`{name}` is not a parameter of the fitted models{nearest(name, known)}", options.span("report")
        )
    replicates = options.whole("replicates", 100)
    scenarios = (_rarefactions if "rarefy" in options else _simulations)(session, options, truth, design)
    for table in (table for table in scenarios[0].dataset.tables if "replicate" in table.keys):
        if (count := len(set(table.columns["replicate"].values))) < replicates:
            message = f"this table has only {plural(count, 'replicate')}, which are used in turn"
            session.note([Note(Kind.SIMULATION, message, table.declared)])
    outcomes = _run(session, design, engine.tasks_of(scenarios, replicates, method == "sample"))
    errors = [outcome["error"] for _, outcome in outcomes if "error" in outcome]
    if len(errors) == len(outcomes):
        raise InputError(f"every fit of the study failed; the first said:\n{errors[0]}")
    if failed := sum(not outcome["converged"] for _, outcome in outcomes):
        first_error = f"; the first error was: {errors[0]}" if errors else ""
        message = (
            f"{failed:,} of {len(outcomes):,} fits failed or did not converge,"
            f" and are left out of the estimates{first_error}"
        )
        session.note([Note(Kind.CONVERGENCE, message)])
    if not engine.can_be_ranked(outcomes):
        message = "no model `wins`: they are conditioned differently or model different columns, so cannot be ranked"
        session.note([Note(Kind.COMPARISON, message)])
    document = {
        "command": "study",
        "truth": truth.name,
        "method": method,
        "criterion": criterion,
        "replicates": replicates,
    }
    document |= {"rarefied": "rarefy" in options, **engine.summarise_study(outcomes)}
    return session.finish(document, [truth, *models], label=f"{truth.name} {method}")


def _simulations(session: Session, options: Options, truth: Model, design: engine.Design) -> list[engine.Scenario]:
    whole, span = session.workspace.whole, options.span("vary") or Span("study")
    scenarios = []
    for at in engine.scenario_grid(options):
        dataset = whole.narrowed(at)
        if "releases" in at:
            if not whole.planned or at["releases"] % 1 or any(part.abundance for part in truth.parts):
                message = (
                    "`releases` can be varied, over whole numbers, where the spec has a `releases` line and"
                    " no `abundance`"
                )
                raise InputError(message, span)
            files = {file.part: file for file in truth.candidate.each(s.DataFile) if file.kind == "histories"}
            parts = {}
            for part in truth.parts:
                file = files.get(part.name, s.DataFile("", "histories", Path(), span=span))
                parts[part.name] = planned_histories(
                    file, part.events.labels, [at["releases"]], span, not part.from_first_capture
                )
            dataset = replace(dataset, parts=parts)
        scenarios.append(engine.Scenario(at, engine.varied_truth(truth, at, whole, span), dataset))
    session.note(engine.given_model(scenarios[0].truth, scenarios[0].dataset.narrowed({"replicate": 1})).notes)
    return scenarios


def _rarefactions(session: Session, options: Options, truth: Model, design: engine.Design) -> list[engine.Scenario]:
    """The fit to all the data stands in for the truth."""
    span, assigned = options.span("rarefy"), options.assignments("rarefy", spread=False)
    ((column, words),) = assigned.items()
    ends = [as_number(end) for end in "".join(words).split("..")]
    low, high = (ends[0], ends[-1]) if len(ends) == 2 else (None, None)
    if (
        low is None
        or high is None
        or low >= high
        or "vary" in options
        or not any(column in t.columns for t in session.dataset.observation_tables)
    ):
        raise InputError(
            "`rarefy` takes a column of a table and a range, as in `rarefy day = 32..91`, and no `vary`", span
        )
    if any(parts < 1 or parts % 1 for parts in options.numbers("parts")):
        raise InputError("`parts` takes whole numbers, 1 or more", options.span("parts"))
    (whole,) = results_or_raise(list(engine.fit_replicate(replace(design, models=[truth]), session.dataset).values()))
    return [
        engine.Scenario(at, truth, session.dataset, (column, low, high), whole.estimates)
        for at in engine.scenario_grid(options)
    ]


def _run(
    session: Session, design: engine.Design, tasks: list[tuple[engine.Scenario, range]]
) -> list[tuple[dict[str, float], Record]]:
    """A batch of replicates is stored as it ends, and not run again."""
    archive, names = session.archive, []
    done: dict[int, list[Record]] = {}
    if archive is not None:
        archive.describe_run()
        shared = (
            [(m.name, m.candidate.digest()) for m in design.models],
            design.options,
            design.criterion,
            design.reported,
        )
        data = {id(scenario): scenario.dataset.digest() for scenario, numbers in tasks if numbers[0] == 1}
        for position, (scenario, numbers) in enumerate(tasks):
            truth = (scenario.truth.candidate.digest(), scenario.truth.candidate.each(s.Value), scenario.rarefy)
            names.append(f"study/{digest(shared, truth, data[id(scenario)], scenario.at, numbers)}.json")
            if (stored := archive.store.read(names[position])) is not None and "outcomes" in stored:
                done[position] = stored["outcomes"]
        archive.reused += [names[position] for position in done]
    pending = [position for position in range(len(tasks)) if position not in done]
    for number, outcomes in session.executor.each(
        engine.run_replicates, design, [tasks[position] for position in pending], "replicates"
    ):
        position = pending[number]
        scenario, numbers = tasks[position]
        if isinstance(outcomes, Exception):
            done[position] = [
                engine.failed_outcome(model.name, outcomes) | {"replicate": replicate}
                for replicate in numbers
                for model in design.models
            ]
            continue
        done[position] = plain(outcomes)
        if archive is not None:
            archive.store.write(
                names[position], {"seed": session.options.seed, "scenario": scenario.at, "outcomes": outcomes}
            )
    return [(tasks[position][0].at, outcome) for position in sorted(done) for outcome in done[position]]
