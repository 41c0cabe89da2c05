"""Priors on the coefficients of formulas: the spec's own, and the defaults."""

from collections import Counter

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.likelihood.step_matrices import cell_frames, odds_parameter
from msmodel.compile.parameters.arguments import constant_support, density_on
from msmodel.compile.parameters.coordinates import Ledger
from msmodel.compile.parameters.densities import Density, log_dirichlet
from msmodel.compile.parameters.regression import FREE, Regression
from msmodel.compile.tape import ONE, ZERO, Nodes, distinct, inverse_link, log_slope, shares
from msmodel.errors import InputError, listing
from msmodel.language import syntax as s
from msmodel.language.unparse import prior_text
from msmodel.model.distributions import RANGES, distribution
from msmodel.model.ranges import LINK_RANGES
from msmodel.model.steps import Step

WEAK_SD = 2.5


def add_priors(
    evaluator: Evaluator, ledger: Ledger, regressions: list[Regression], existing: list[tuple[Step, Frame, list[int]]]
) -> None:
    means = {regression.name: _cell_means(evaluator, regression) for regression in regressions}
    in_rows = _row_priors(evaluator, ledger, means, existing)
    for regression in regressions:
        _coefficient_priors(evaluator, ledger, regression)
        own = means[regression.name][means[regression.name] != FREE]
        shared = np.isin(own, list(in_rows))
        prior = regression.parameter.prior
        if shared.any():
            text = prior_text(prior.statement) if prior else "flat Dirichlet"
            ledger.descriptions.append((regression.name, f"{text} on each multinomial row"))
        if not shared.all():
            _mean_prior(evaluator, ledger, regression, own[~shared])


def _cell_means(evaluator: Evaluator, regression: Regression) -> Nodes:
    """For each coefficient that is a cell mean with no `coef` prior, its linear predictor; else FREE.

    It is taken at 0 of each slope's covariate, or at the covariate's mean where 0 is outside its range.
    """
    design, nodes = regression.design, regression.coefficients
    if design.centres is not None:
        nodes = evaluator.tape.dot(evaluator.tape.constant(design.centres + np.eye(len(nodes))), nodes)
    return np.where((design.kinds == "mean") & [prior is None for prior in regression.prior_of], nodes, FREE)


def _coefficient_priors(evaluator: Evaluator, ledger: Ledger, regression: Regression) -> None:
    tape, design, span = evaluator.tape, regression.design, regression.parameter.span
    labels = np.array(regression.labels)
    for prior in regression.parameter.coefficient_priors:
        own = np.array([other is prior for other in regression.prior_of])
        if own.any():
            ledger.descriptions.append(
                (f"coef({regression.name}): {listing(labels[own], 4)}", prior_text(prior.statement))
            )
            nodes = regression.coefficients[own & ~regression.drawn]
            ledger.priors.append(density_on(evaluator, prior, Frame(size=len(nodes))).log_density(nodes))
    for kind in ("offset", "slope"):
        own = (design.kinds == kind) & [prior is None for prior in regression.prior_of]
        if not own.any():
            continue
        name = f"coef({regression.name}): {listing(labels[own], 4)}"
        if regression.link == "identity":  # in the data's units, where no spread is known to be weak
            ledger.descriptions.append((name, "flat (default)"))
            continue
        sd = WEAK_SD / (design.spread[own] if kind == "slope" and design.spread is not None else np.ones(own.sum()))
        normal = distribution(s.Prior("", s.Name("normal", span=span), (s.Number(0, span=span),) * 2, span=span))
        density = Density(tape, normal, [np.array(ZERO), tape.constant(sd)], [None, None])
        ledger.defaults.append(density.log_density(regression.coefficients[own]))
        ledger.descriptions.append(
            (name, f"normal(0, {listing(dict.fromkeys(f'{value:.3g}' for value in sd), 4)}) (default)")
        )


def _mean_prior(evaluator: Evaluator, ledger: Ledger, regression: Regression, etas: Nodes) -> None:
    tape, prior = evaluator.tape, regression.parameter.prior
    ledger.jacobians.append(log_slope(tape, regression.link, etas))
    if prior is None or prior.family.name == "dirichlet":
        if prior is not None:
            message = (
                f"`{regression.name}` does not give each cell of a row with `*` its own mean, as a Dirichlet needs"
            )
            raise InputError(message, prior.statement.span)
        text = {"probability": "uniform(0, 1)", "positive": "flat above 0", "real": "flat"}[regression.parameter.range]
        ledger.descriptions.append((regression.name, f"{text} on each cell mean (default)"))
        return
    density = density_on(evaluator, prior, Frame(size=len(etas)))
    support = constant_support(density)
    regression.check_prior_range(*support, prior.statement)
    if support != RANGES[LINK_RANGES[regression.link]] or any(tape.is_free(nodes).any() for nodes in density.arguments):
        raise InputError(
            f"with this formula, a prior on `{regression.name}` goes on its cell means, and needs constant arguments"
            f" and the whole range of the {regression.link} link;"
            f" use `coef({regression.name}) ~ ...`, or `random(...)`",
            prior.statement.span,
        )
    ledger.priors.append(density.log_density(inverse_link(tape, regression.link, etas)))
    ledger.descriptions.append((regression.name, f"{prior_text(prior.statement)} on each cell mean"))


def _row_priors(
    evaluator: Evaluator, ledger: Ledger, means: dict[str, Nodes], existing: list[tuple[Step, Frame, list[int]]]
) -> set[int]:
    """A Dirichlet on each multinomial row whose cell means belong to it alone. Returns those means."""
    tape = evaluator.tape
    rows: dict[tuple[int, ...], tuple[Step, int, Nodes]] = {}
    for step, contexts, existing_rows in existing:
        multinomial = [
            row
            for row in existing_rows
            if any(cell.kind == "rest" for cell in step.cells[row])
            and any(_wants_dirichlet(evaluator, cell) for cell in step.cells[row])
        ]
        grid = (
            np.full((contexts.size, len(step.rows), len(step.columns)), FREE)
            if multinomial
            else np.zeros((0, 0, 0), int)
        )
        for cell, at, frame, inverse in cell_frames(evaluator.scope, step, contexts, multinomial):
            regression = odds_parameter(evaluator, cell)
            if regression is not None and regression.name in means:
                grid[:, at[:, 0], at[:, 1]] = _mean_of(evaluator, regression, means[regression.name], frame).reshape(
                    -1, len(at)
                )[inverse]
        for row in multinomial:
            for nodes in grid[distinct(grid[:, row])[0], row]:
                rows.setdefault(tuple(sorted(nodes[nodes != FREE].tolist())), (step, row, nodes))
    uses = Counter(node for members in rows for node in set(members))
    claimed: set[int] = set()
    for members, (step, row, nodes) in rows.items():
        priors = [
            r.parameter.prior
            for cell in step.cells[row]
            if (r := odds_parameter(evaluator, cell)) and r.parameter.prior
        ]
        if not members or any(uses[node] > 1 for node in members) or any(p.family.name != "dirichlet" for p in priors):
            continue
        places = [
            column for column in step.filled(row) if nodes[column] != FREE or step.cells[row][column].kind == "rest"
        ]
        weights = density_on(evaluator, priors[0], Frame()).arguments if priors else [np.array([ONE])]
        if len(weights) not in (1, len(places)):
            message = f"expected one argument, or one for each of the {len(places)} free cells of a row, `*` included"
            raise InputError(message, priors[0].statement.span)
        concentration = dict(
            zip(nodes[places].tolist(), np.broadcast_to(np.concatenate(weights), len(places)), strict=True)
        )
        etas, counts = np.unique(members, return_counts=True)
        parts, rest = shares(tape, tape.add(etas, tape.constant(np.log(counts))))
        masses = np.append(parts, rest)
        ledger.priors.append(
            log_dirichlet(tape, masses, np.array([concentration[node] for node in [*etas.tolist(), FREE]]))
        )
        ledger.jacobians.append(tape.log(masses))
        claimed |= set(members)
    return claimed


def _wants_dirichlet(evaluator: Evaluator, cell: s.Cell) -> bool:
    regression = odds_parameter(evaluator, cell)
    return regression is not None and (
        regression.name in evaluator.scope.shared or regression.parameter.prior is not None
    )


def _mean_of(evaluator: Evaluator, regression: Regression, means: Nodes, frame: Frame) -> Nodes:
    by_column = np.full(len(regression.design.columns) + 2, FREE)
    by_column[regression.design.kept] = means
    nodes = np.max([by_column[index] for index, _ in regression.basis.matrix(evaluator, frame).entries], axis=0)
    return np.where(regression.fixed(evaluator, frame) == FREE, nodes, FREE)
