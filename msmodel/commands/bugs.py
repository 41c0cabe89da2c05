"""`check`, `fit` and `sample` on a BUGS model."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from msmodel.bugs.build import BugsTarget, build_target
from msmodel.bugs.description import describe_data
from msmodel.bugs.fittable import require_fittable
from msmodel.bugs.structure import structure_of
from msmodel.commands.shared.bugs_session import BugsSession
from msmodel.commands.shared.documents import document_of
from msmodel.commands.shared.options import comma_separated
from msmodel.errors import InputError, Kind, Note, listing
from msmodel.inference.intervals.choice import narrow_errors
from msmodel.inference.mcmc.cautions import dic_cautions
from msmodel.inference.mcmc.result import Sampled, SampleOptions
from msmodel.inference.ml.refinement import FitOptions
from msmodel.report.result import Result
from msmodel.report.runs.stored_fits import stored_name
from msmodel.target.tuning import Tuning


def check(session: BugsSession) -> Result:
    target = build_target(session.model, session.data, Tuning())
    session.note(target.notes)
    return session.finish({"command": "check", **describe_data(session.data), **session.description(target)}, target)


def sample(session: BugsSession) -> Result:
    shared, structure = session.options, structure_of(session.model, session.data)
    if not structure.monitored.size:
        raise InputError("there is nothing to show; name some nodes with `--monitor`")
    if shared.chat is not None:
        session.note(
            [Note(Kind.INTERVAL, "MCMC does not use c-hat, so these intervals do not allow for overdispersion")]
        )
    options = SampleOptions(shared.chains, shared.draws, shared.warmup, shared.seed, shared.target_accept)
    sampled = cast(Sampled, session.estimate(options))
    target = cast(BugsTarget, sampled.target)
    target.check_draws(sampled.thinned(500))
    if undefined := [estimate.label for estimate in sampled.estimates if np.isnan(estimate.value)]:
        message = (
            f"{listing(undefined, 4)}: no value in some draws, where an argument is invalid or a function is outside"
            " its domain, as in 0 / 0"
        )
        session.note([Note(Kind.ESTIMATE, message)])
    session.note(dic_cautions([sampled]))
    document = document_of(sampled)
    order = {structure.plan.graph.layout.label(cell): n for n, cell in enumerate(structure.monitored.tolist())}
    document["estimates"].sort(key=lambda record: order[record["name"]])
    document["remarks"] = target.criteria_remarks()
    if session.store is not None:
        document["draws_file"] = f"{stored_name(session.member(options), session.data.digest)}.nc"
    return session.finish(document, target, sampled)


def fit(session: BugsSession, use_priors: bool, profile: str | Sequence[str]) -> Result:
    shared, target = session.options, build_target(session.model, session.data, Tuning())
    if shared.chat == "gof":
        raise InputError("`gof` cannot test a BUGS model, so `--chat` needs a number")
    parameters = target.parameters
    if not parameters:
        raise InputError(
            "no continuous unknown has a constant prior, so `fit` has no parameter to estimate; use `sample`"
        )
    if not target.quantities:
        raise InputError(
            "`fit` can show only continuous unknowns and what is computed from them; name some in `--monitor`"
        )
    require_fittable(target)
    if missing := target.roles.with_missing_data:
        message = f"`fit` takes the unknown values of {listing(missing)} as missing data, and integrates them out"
        session.note([Note(Kind.CHOICE, message)])
    if not use_priors:
        message = f"`fit` takes {listing(parameters)} as the parameters, and uses only the ranges of their priors"
        session.note([Note(Kind.CHOICE, message)])
    left_out = list(dict.fromkeys(quantity.array for quantity in target.drawn_quantities))
    if left_out and session.model.monitor:
        message = (
            f"`fit` leaves out {listing(left_out)}, wherever the parameters alone do not decide them; `sample`"
            " draws them"
        )
        session.note([Note(Kind.CHOICE, message)])
    chat = float(shared.chat or 1)
    fitted = session.estimate(
        FitOptions(chat, shared.sample_size, shared.starts, shared.seed, use_priors, comma_separated(profile))
    )
    document = document_of(fitted) | {"remarks": target.criteria_remarks()[:1]}
    session.note(narrow_errors(fitted.name, list(fitted.estimates)))
    return session.finish(document, target, fitted)
