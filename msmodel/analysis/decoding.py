"""What is hidden, given the data: each animal's states, imputed covariates, and the values that were summed out."""

from typing import Any

import numpy as np

from msmodel.analysis.basis import Basis
from msmodel.compile.model import Compiled, Decoded, Decoder, Posterior
from msmodel.errors import InputError
from msmodel.inference.estimate import Estimate, Flag
from msmodel.records import Record
from msmodel.target.quantity import Quantity, Role

_MOST_INTERVALS = 50_000
_STEP, _NOTICEABLE = 1e-3, 1e-3  # along a flat direction; and a probability's slope along it


def decode(compiled: Compiled, point: np.ndarray, basis: Basis | None = None) -> dict[str, Any]:
    """`animals` has one record for each line and group of the data, and `states` one for each of its periods."""
    tables: dict[str, list[Record]] = {"animals": [], "states": [], "probabilities": [], "imputed": []}
    for decoder in compiled.decoders():
        decoded = decoder(point)
        tables["animals"] += _animals(decoder, decoded)
        tables["states"] += _states(decoder, decoded, _not_estimable(decoder, basis) if basis else None)
        if decoder.imputed and (basis is None or basis.source != "fit"):
            raise InputError("missing covariates are imputed by a fit, so `decode` cannot use given values here")
        if basis is not None and basis.source == "fit":
            tables["probabilities"] += _probabilities(decoder, decoded, basis)
            tables["imputed"] += _imputed(decoder, basis)
    if summed := compiled.summed_values(point[None] if basis is None else basis.over_effects()):
        unsure = summed if basis is None else compiled.summed_values(basis.plausible_points())
        tables["summed"] = list(map(_summary, summed, unsure))
    return {name: records for name, records in tables.items() if records or name in ("animals", "states")}


def _identity(decoder: Decoder, record: int) -> Record:
    names = decoder.histories.animals
    part = {"part": decoder.part.name} if decoder.part.name else {}
    return part | {"animal": record + 1 if names is None else str(names[record])}


def _periods(decoder: Decoder) -> list[list[np.ndarray]]:
    """For each record, the occasions of each period from its entry to its end."""
    period_of = decoder.histories.period_of
    occasions = np.split(np.arange(len(period_of)), np.flatnonzero(np.diff(period_of)) + 1)
    ends = zip(period_of[decoder.animals.entry].tolist(), period_of[decoder.histories.last].tolist(), strict=True)
    return [occasions[first : last + 1] for first, last in ends]


def _animals(decoder: Decoder, decoded: Decoded) -> list[Record]:
    histories, names, records = decoder.histories, decoder.part.states.labels, []
    groups = histories.table.columns["group"].texts() if len(histories.group_labels) > 1 else None
    for record, (history, periods) in enumerate(zip(histories.texts(), _periods(decoder), strict=True)):
        row = _identity(decoder, record) | {"line": histories.table.rows[record].line}
        if groups is not None:
            row["group"] = int(groups[record]) if groups[record].isdecimal() else groups[record]
        row |= {
            "history": history,
            "count": int(histories.counts[record]),
            "path": [names[decoded.paths[record, occasions[0]]] for occasions in periods],
            "path_probability": float(np.exp(decoded.path_logs[record] - decoded.logs[record])),
            "probability": float(np.exp(decoded.logs[record])),
            "log_probability": float(decoded.logs[record]),
        }
        records.append(row)
    return records


def _not_estimable(decoder: Decoder, basis: Basis) -> np.ndarray | None:
    """Records × occasions: where the probabilities of the states move, though the likelihood does not."""
    direction = basis.uncertainty.undetermined_direction(basis.compiled) if basis.uncertainty else None
    if direction is None:
        return None
    above, below = (decoder.chances(basis.point + side * _STEP * direction) for side in (1, -1))
    return (abs(above - below) > 2 * _STEP * _NOTICEABLE).any(axis=2)


def _states(decoder: Decoder, decoded: Decoded, unsure: np.ndarray | None) -> list[Record]:
    histories, names, records = decoder.histories, decoder.part.states.labels, []
    events, period_of = [*histories.codes, histories.codes[0], "."], histories.period_of
    separator = "" if max(map(len, histories.codes)) == 1 else " "
    for record, periods in enumerate(_periods(decoder)):
        identity, history = _identity(decoder, record), histories.events[record].tolist()
        for occasions in periods:
            t = int(occasions[0])
            event = separator.join(events[history[occasion]] for occasion in occasions)
            row = identity | {
                "time": decoder.times[period_of[t]],
                "event": event,
                "path": names[decoded.paths[record, t]],
            }
            row |= {f"P({name})": p for name, p in zip(names, decoded.chances[record, t].tolist(), strict=True)}
            records.append(
                row if unsure is None else row | {"flag": Flag.NOT_ESTIMABLE.value if unsure[record, t] else None}
            )
    return records


def _probabilities(decoder: Decoder, decoded: Decoded, basis: Basis) -> list[Record]:
    """For sites, the chance of each state but the last with its error: once, or by period if the state can change."""
    part, histories = decoder.part, decoder.histories
    starts = (
        np.searchsorted(histories.period_of, np.arange(len(decoder.times)))
        if part.chain("transition")
        else np.zeros(1, int)
    )
    chances = decoded.chances[:, starts, :-1]
    if part.conditioning != "first_occasion" or chances.size > _MOST_INTERVALS:
        return []
    # Sites with equal data have equal chances, and a state that is certain has no error.
    values, firsts, value_of = np.unique(np.round(chances.ravel(), 13), return_index=True, return_inverse=True)
    unsure = (values > 0) & (values < 1)

    def at_points(points: np.ndarray) -> np.ndarray:
        return np.array([decoder.chances(point)[:, starts, :-1].ravel()[firsts[unsure]] for point in points])

    chance = Quantity("P", Role.DERIVED, {}, [], (0.0, 1.0))
    found = iter(basis.of_function(at_points, [chance] * unsure.sum()) if unsure.any() else ())
    summaries = [
        (next(found) if is_unsure else Estimate(chance, value, flag=Flag.CERTAIN)).numbers()
        for value, is_unsure in zip(values.tolist(), unsure, strict=True)
    ]
    records = []
    for (record, period, state), position in zip(np.ndindex(*chances.shape), value_of.tolist(), strict=True):
        at = _identity(decoder, record) | ({"time": decoder.times[period]} if len(starts) > 1 else {})
        records.append({"name": f"P({part.states.labels[state]})", "at": at} | summaries[position])
    return records


def _imputed(decoder: Decoder, basis: Basis) -> list[Record]:
    quantities = []
    for imputed in decoder.imputed:
        for position, (record, node) in enumerate(zip(imputed.records.tolist(), imputed.nodes.tolist(), strict=True)):
            at = _identity(decoder, record) | {"line": decoder.histories.table.rows[record].line}
            at |= {} if imputed.occasions is None else {"time": decoder.times[imputed.occasions[position]]}
            quantities.append(Quantity(imputed.name, Role.PREDICTION, at, [node]))
    return [estimate.record() for estimate in basis.of_quantities(quantities)] if quantities else []


def _summary(posterior: Posterior, unsure: Posterior) -> Record:
    """The estimates are at the parameters' best values. `unsure` allows for their error, and gives the interval."""
    values = posterior.values
    chances, wider = (given.chances / given.chances.sum() for given in (posterior, unsure))
    mean = float(values @ chances)
    lower, upper = values[np.searchsorted(np.cumsum(wider), [0.025, 0.975])].tolist()
    return {
        "name": posterior.name,
        "at": posterior.at,
        "estimate": mean,
        "se": float(np.sqrt((values - mean) ** 2 @ wider)),
        "lower": lower,
        "upper": upper,
        "likeliest": float(values[chances.argmax()]),
        "above_zero": float(chances[values > 0].sum()),
    }
