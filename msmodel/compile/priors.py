"""Priors on the coefficients of formulas: the spec's own, and the defaults."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame, Moments
from msmodel.compile.parameters.arguments import constant_support, density_on
from msmodel.compile.parameters.placed import FREE
from msmodel.compile.parameters.regression import Regression
from msmodel.compile.steps.matrices import UsedRows, cell_frames, odds_parameter
from msmodel.errors import InputError, listing
from msmodel.language import syntax as s
from msmodel.language.unparse import prior_text
from msmodel.model.ranges import LINK_RANGES
from msmodel.model.steps import Step
from msmodel.tape import ONE, ZERO, Nodes, distinct, inverse_link, log_slope, shares
from msmodel.target.density import Density, log_dirichlet
from msmodel.target.families import FAMILIES, RANGES
from msmodel.target.target import Priors

WEAK_SD = 2.5
_Rows = dict[tuple[int, ...], tuple[Step, int, Nodes]]  # by its cell means: a row, and the mean of each of its cells


def formula_priors(evaluator: Evaluator, regressions: list[Regression], steps: list[UsedRows]) -> Priors:
    found = Priors(evaluator.tape)
    effects = {regression.name: _effects(evaluator, regression) for regression in regressions}
    means = {
        cell_means.name: _cell_means(evaluator, cell_means, effects[cell_means.name]) for cell_means in regressions
    }
    in_rows = _row_priors(evaluator, found, means, steps)
    for regression in regressions:
        _stated_priors(evaluator, found, regression)
        _default_priors(evaluator, found, regression, effects[regression.name])
        cell_means = means[regression.name][means[regression.name] != FREE]
        shared = np.isin(cell_means, list(in_rows))
        prior = regression.parameter.prior
        if shared.any():
            text = prior_text(prior.statement) if prior else "flat Dirichlet"
            found.descriptions.append((regression.name, f"{text} on each multinomial row"))
        if not shared.all():
            _mean_prior(evaluator, found, regression, cell_means[~shared])
    return found


@dataclass
class _Effects:
    """A formula's effects as its priors see them: `nodes` and the default prior's `sds`, by column of the design.

    `p: sex + site` has no coefficient for the first site, but its default priors must not depend on which site that is.
    So that site gets an effect too. With differences d and e from it, the three are -m, d - m and e - m, where m is
    (d + e) / 3 and is added to each cell mean. Each has half the variance, which leaves every difference its own.
    """

    columns: np.ndarray
    nodes: Nodes
    sds: np.ndarray
    moments: dict[int, Moments]  # of each slope, by its place among the columns


def _effects(evaluator: Evaluator, regression: Regression) -> _Effects:
    """The coefficients come first. If the spec states any prior, they are all there is: it chose their meaning."""
    design, parameter, tape = regression.design, regression.parameter, evaluator.tape
    columns, nodes = design.kept, regression.coefficients
    by_default = parameter.prior is None and not parameter.coefficient_priors and regression.link != "identity"
    if by_default and design.null.size:
        columns = np.concatenate([columns, np.setdiff1d(np.flatnonzero(design.null.any(axis=1)), columns)])
    moments = _slope_moments(evaluator, regression, columns)
    sds = np.array(
        [
            WEAK_SD / (moments[position].sd or 1.0) if position in moments else WEAK_SD
            for position in range(len(columns))
        ]
    )
    if len(columns) > len(nodes):
        null = np.where(abs(design.null[columns]) > 1e-10, design.null[columns], 0)
        sds = np.where(null.any(axis=1), sds / np.sqrt(2), sds)
        # Of the effects that give the same predictor, the likeliest under those priors.
        weights = np.array([design.columns[column].kind != "mean" for column in columns]) / sds
        shifts = -np.linalg.pinv(null * weights[:, None]) * weights
        shifts = tape.dot(tape.constant(np.where(abs(shifts) > 1e-13, shifts, 0)[:, : len(nodes)]), nodes)
        nodes = tape.add(
            np.append(nodes, np.full(len(columns) - len(nodes), ZERO)), tape.dot(tape.constant(null), shifts)
        )
    return _Effects(columns, nodes, sds, moments)


def _slope_moments(evaluator: Evaluator, regression: Regression, columns: np.ndarray) -> dict[int, Moments]:
    known: dict[tuple[int, int], Moments] = {}
    moments = {}
    for position, number in enumerate(columns):
        column = regression.design.columns[number]
        if column.kind == "slope":
            if (column.term, column.covariate) not in known:
                known[column.term, column.covariate] = regression.basis.moments(
                    evaluator, regression.design_rows, column
                )
            moments[position] = known[column.term, column.covariate]
    return moments


def _cell_means(evaluator: Evaluator, regression: Regression, effects: _Effects) -> Nodes:
    """For each coefficient that is a cell mean with no `coef` prior, its linear predictor; else FREE.

    It is taken at 0 of each slope's covariate, or at the covariate's mean where 0 is outside its range.
    """
    design, nodes = regression.design, effects.nodes[: len(regression.coefficients)]
    if shifted := [position for position, moments in effects.moments.items() if not moments.spans_zero]:
        matrix = regression.basis.matrix(evaluator, regression.design_rows)
        weights = np.eye(len(nodes), len(effects.nodes))
        for mean in np.flatnonzero(design.kinds == "mean"):
            cell = matrix.rows_of(design.kept[mean])
            for position in shifted:
                if matrix.rows_of(effects.columns[position])[cell].all():
                    weights[mean, position] = effects.moments[position].mean
        nodes = evaluator.tape.dot(evaluator.tape.constant(weights), effects.nodes)
    return np.where((design.kinds == "mean") & [prior is None for prior in regression.prior_of], nodes, FREE)


def _stated_priors(evaluator: Evaluator, found: Priors, regression: Regression) -> None:
    for prior in regression.parameter.coefficient_priors:
        covered = np.array([other is prior for other in regression.prior_of])
        if covered.any():
            found.descriptions.append((_title(regression, covered), prior_text(prior.statement)))
            nodes = regression.coefficients[covered & ~regression.drawn]
            found.densities.append(density_on(evaluator, prior, Frame(size=len(nodes))).log_density(nodes))


def _default_priors(evaluator: Evaluator, found: Priors, regression: Regression, effects: _Effects) -> None:
    tape, span = evaluator.tape, regression.parameter.span
    unstated = (regression.design.kinds != "mean") & [prior is None for prior in regression.prior_of]
    flat = regression.link == "identity"  # in the data's units, where no scale is known to be weak
    chosen = np.append(
        unstated, [regression.design.columns[c].kind != "mean" for c in effects.columns[len(unstated) :]]
    ).astype(bool)
    if chosen.any() and not flat:
        density = Density(
            tape, FAMILIES["normal"], [np.array(ZERO), tape.constant(effects.sds[chosen])], [None, None], span
        )
        found.densities.append(density.log_density(effects.nodes[chosen]))
    covariate_sds = [
        effects.moments[position].sd if position in effects.moments else 1.0 for position in range(len(unstated))
    ]
    texts = np.array(["flat" if flat else f"normal(0, {WEAK_SD / (sd or 1.0):.3g})" for sd in covariate_sds])
    for text in dict.fromkeys(texts[unstated].tolist()):
        found.descriptions.append((_title(regression, unstated & (texts == text)), f"{text} (default)"))


def _title(regression: Regression, chosen: np.ndarray) -> str:
    return f"coef({regression.name}): {listing(np.array(regression.labels)[chosen], 4)}"


def _mean_prior(evaluator: Evaluator, found: Priors, regression: Regression, etas: Nodes) -> None:
    tape, prior = evaluator.tape, regression.parameter.prior
    found.jacobians.append(log_slope(tape, regression.link, etas))
    if prior is None and regression.parameter.is_rate and regression.link == "log":
        _rate_prior(evaluator, found, regression, etas)
        return
    if prior is None or prior.family.name == "dirichlet":
        if prior is not None:
            message = (
                f"`{regression.name}` does not give each cell of a row with `*` its own mean, as a Dirichlet needs"
            )
            raise InputError(message, prior.statement.span)
        text = {"probability": "uniform(0, 1)", "positive": "flat above 0", "real": "flat"}[regression.parameter.range]
        if regression.parameter.shared_over:
            text = "logistic(0, 1) on the link scale,"
        found.descriptions.append((regression.name, f"{text} on each cell mean (default)"))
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
    found.densities.append(density.log_density(inverse_link(tape, regression.link, etas)))
    found.descriptions.append((regression.name, f"{prior_text(prior.statement)} on each cell mean"))


def _rate_prior(evaluator: Evaluator, found: Priors, regression: Regression, etas: Nodes) -> None:
    """Uniform on the probability of the event within a mean interval.

    A flat prior would leave the posterior improper, since ever faster movement to and fro fits the data no worse.
    """
    tape, interval = evaluator.tape, evaluator.variables.mean_interval
    density = Density(tape, FAMILIES["exponential"], [tape.constant(interval)], [None, None], regression.parameter.span)
    found.densities.append(density.log_density(inverse_link(tape, "log", etas)))
    found.descriptions.append((regression.name, f"exponential({interval:.3g}) on each cell mean (default)"))


def _multinomial_rows(evaluator: Evaluator, means: dict[str, Nodes], steps: list[UsedRows]) -> _Rows:
    rows: _Rows = {}
    for used in (used for used in steps if not used.step.rates):
        step = used.step
        multinomial = [
            row
            for row in used.rows
            if any(cell.kind == "rest" for cell in step.cells[row])
            and any(_wants_dirichlet(evaluator, cell) for cell in step.cells[row])
        ]
        if not multinomial:
            continue
        grid = np.full((used.contexts.size, len(step.rows), len(step.columns)), FREE)
        for cell, at, frame, inverse in cell_frames(evaluator.scope, step, used.contexts, multinomial):
            regression = odds_parameter(evaluator, cell)
            if regression is not None and regression.name in means:
                cell_means = _mean_of(evaluator, regression, means[regression.name], frame)
                grid[:, at[:, 0], at[:, 1]] = cell_means.reshape(-1, len(at))[inverse]
        for row in multinomial:
            for nodes in grid[distinct(grid[:, row])[0], row]:
                rows.setdefault(tuple(sorted(nodes[nodes != FREE].tolist())), (step, row, nodes))
    return rows


def _row_priors(evaluator: Evaluator, found: Priors, means: dict[str, Nodes], steps: list[UsedRows]) -> set[int]:
    """A Dirichlet on each multinomial row whose cell means belong to it alone. Returns those means."""
    tape, rows = evaluator.tape, _multinomial_rows(evaluator, means, steps)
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
        positions = [
            column for column in step.filled(row) if nodes[column] != FREE or step.cells[row][column].kind == "rest"
        ]
        weights = density_on(evaluator, priors[0], Frame()).arguments if priors else [np.array([ONE])]
        if len(weights) not in (1, len(positions)):
            message = (
                f"expected one argument, or one for each of the {len(positions)} free cells of a row, `*` included"
            )
            raise InputError(message, priors[0].statement.span)
        concentration = dict(
            zip(nodes[positions].tolist(), np.broadcast_to(np.concatenate(weights), len(positions)), strict=True)
        )
        etas, counts = np.unique(members, return_counts=True)
        parts, rest = shares(tape, tape.add(etas, tape.constant(np.log(counts))))
        masses = np.append(parts, rest)
        found.densities.append(
            log_dirichlet(tape, masses, np.array([concentration[node] for node in [*etas.tolist(), FREE]]))
        )
        found.jacobians.append(tape.log(masses))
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
