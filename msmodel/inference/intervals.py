"""Which estimates get a profile interval in place of Wald's."""

import math

import numpy as np

from msmodel.compile.model import Compiled
from msmodel.errors import Note, listing
from msmodel.inference.executor import Executor, results_or_raise
from msmodel.inference.profile import Limits, Surface, Target, profile_limits
from msmodel.inference.search import SAME_DEVIANCE
from msmodel.records import Record, indexed

Shared = tuple[Target, list[Record]]  # estimates that are one and the same value


def add_profiles(
    compiled: Compiled,
    surface: Surface,
    records: list[Record],
    asked: tuple[str, ...],
    executor: Executor,
    notes: list[Note],
) -> float:
    """Returns the most by which any profile fell below the optimum's deviance."""
    if "none" in asked:
        return 0.0
    wanted = [record["flag"] == "boundary" or "all" in asked or record["name"] in asked for record in records]
    found = _profile(surface, _targets(compiled, records, wanted), executor)
    # Errors treat an estimate on a boundary as known. If letting it go takes another out of its interval, that matters.
    ends = [end for own, limits in found if own[0]["flag"] == "boundary" for end in limits.ends]
    if ends:
        values = compiled.program([quantity.nodes[0] for quantity in compiled.quantities], False).values(np.array(ends))
        narrow = [
            record["se"] is not None
            and "interval" not in record
            and (own.min() < record["lower"] or own.max() > record["upper"])
            for record, own in zip(records, values.T, strict=True)
        ]
        more = _profile(surface, _targets(compiled, records, narrow), executor)
        for own, _ in more:
            own[0]["narrow"] = own[0]["kind"] != "complement"
        found += more
    own, fall = max(((own, limits.fall) for own, limits in found), key=lambda pair: pair[1], default=([], 0.0))
    if fall > SAME_DEVIANCE:
        notes.append(
            Note(f"profiling {indexed(own[0])} found a deviance lower by {fall:.3g}; fit again with more `--starts`")
        )
    return fall


def narrow_errors(model: str, records: list[Record]) -> list[Note]:
    """Said only of a fit whose estimates are shown."""
    names = listing((indexed(record) for record in records if record.get("narrow")), 4)
    message = f"estimates on a boundary make the standard error too small for {names}; use the profile interval given"
    return [Note(f"model {model}: {message}")] if any(record.get("narrow") for record in records) else []


def _targets(compiled: Compiled, records: list[Record], wanted: list[bool]) -> list[Shared]:
    targets: dict[int, Shared] = {}
    for quantity, record, is_wanted in zip(compiled.quantities, records, wanted, strict=True):
        usable = record["flag"] == "boundary" or record["se"] is not None
        if not (is_wanted and usable) or quantity.kind == "coefficient" or len(quantity.nodes) > 1:
            continue
        if quantity.nodes[0] not in targets:
            program = compiled.program(quantity.nodes)
            if program(np.full(compiled.size, 0.1))[1][compiled.latent].any():
                continue
            low, high = record["range"]
            bounds = (-math.inf if low is None else low, math.inf if high is None else high)
            targets[quantity.nodes[0]] = Target(program, bounds, record["se"]), []
        targets[quantity.nodes[0]][1].append(record)
    return list(targets.values())


def _profile(surface: Surface, targets: list[Shared], executor: Executor) -> list[tuple[list[Record], Limits]]:
    if not targets:
        return []
    found = results_or_raise(executor.map(profile_limits, surface, [target for target, _ in targets], "profiles"))
    for (target, own), limits in zip(targets, found, strict=True):
        for record in own:
            if record["flag"] and (limits.lower, limits.upper) == target.bounds:
                record["flag"] = "not estimable"
            else:
                record |= {
                    "lower": limits.lower if math.isfinite(limits.lower) else None,
                    "upper": limits.upper if math.isfinite(limits.upper) else None,
                    "interval": "profile",
                }
    return [(own, limits) for (_, own), limits in zip(targets, found, strict=True)]
