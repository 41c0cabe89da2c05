"""Posterior draws with named dimensions, in the layout that ArviZ reads."""

import bisect
import io
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from msmodel import __version__
from msmodel.inference.mcmc.nuts import Draws
from msmodel.inference.mcmc.result import Sampled
from msmodel.inference.mcmc.summaries import quantity_draws
from msmodel.records import at_text
from msmodel.target.quantity import Quantity, Role
from msmodel.target.target import Target

if TYPE_CHECKING:
    import xarray

_MOST_CELLS = 5_000_000
_ARVIZ_NAMES = {"logp": "lp", "depth": "tree_depth", "maxdepth_reached": "reached_max_treedepth"}
_NAMES = {Role.COEFFICIENT: "coef({})"}


def _variable(
    name: str, quantities: list[Quantity], values: np.ndarray, coords: dict[str, list[Any]], taken: set[str]
) -> tuple[Any, ...]:
    """A dimension for each index where they form a full grid, and else one dimension of labels."""
    indices = list(quantities[0].at)
    levels = {index: list(dict.fromkeys(q.at.get(index) for q in quantities)) for index in indices}
    if any(list(q.at) != indices for q in quantities) or math.prod(map(len, levels.values())) != len(quantities):
        levels, positions = {f"{name}_at": [at_text(q.at) for q in quantities]}, list(range(len(quantities)))
    else:
        positions = sorted(
            range(len(quantities)), key=lambda n: [levels[index].index(quantities[n].at[index]) for index in indices]
        )
    dimensions = []
    for index, levels_of in levels.items():
        levels_of = (
            levels_of if len({isinstance(level, str) for level in levels_of}) == 1 else list(map(str, levels_of))
        )
        index = index.replace("/", "_")
        # One name cannot have two sets of levels, as `time` has for survival and for detection.
        dimensions.append(
            index if index not in taken and coords.get(index, levels_of) == levels_of else f"{name}_{index}"
        )
        coords[dimensions[-1]] = levels_of
    return ("chain", "draw", *dimensions), np.moveaxis(values[positions], 0, -1).reshape(
        *values.shape[1:], *map(len, levels.values())
    )


def _arrays(target: Target, points: np.ndarray, coords: dict[str, list[Any]]) -> dict[str, tuple[Any, ...]]:
    """The quantities that are cells of arrays. A cell that is not among them is NaN."""
    on_tape = [quantity for quantity in target.quantities if quantity.array]
    draws = [values[0] for values in quantity_draws(target, on_tape, points)] if on_tape else []
    draws += list(target.draw_quantities(points)) if target.drawn_quantities else []
    cells: dict[str, dict[tuple[int, ...], np.ndarray]] = {}
    for quantity, values in zip([*on_tape, *target.drawn_quantities], draws, strict=True):
        cells.setdefault(quantity.array, {})[tuple(quantity.index)] = values
    variables = {}
    for name, by_index in cells.items():
        levels = {f"{name}_dim_{axis}": sorted(set(used)) for axis, used in enumerate(zip(*by_index, strict=True))}
        array = np.full((*points.shape[:2], *map(len, levels.values())), np.nan)
        for index, values in by_index.items():
            position = [bisect.bisect_left(used, level) for used, level in zip(levels.values(), index, strict=True)]
            np.moveaxis(array, (0, 1), (-2, -1))[tuple(position)] = values
        coords |= levels
        variables[f"{name}_" if name in ("chain", "draw") else name] = ("chain", "draw", *levels), array
    return variables


def draws_tree(sampled: Sampled) -> "xarray.DataTree":
    import xarray

    target, points = sampled.target, sampled.draws.points
    by_name: dict[str, list[Quantity]] = {}
    for quantity in (quantity for quantity in target.quantities if not quantity.array):
        by_name.setdefault(_NAMES.get(quantity.role, "{}").format(quantity.name).replace("/", "_"), []).append(quantity)
    base = {"chain": list(range(points.shape[0])), "draw": list(range(points.shape[1]))}
    coords, variables = dict(base), {}
    for name, quantities in by_name.items():
        if not all(quantity.fixed for quantity in quantities):
            # A pooled quantity takes its members in turn, so that its draws have the pooled distribution.
            turns = np.arange(points.shape[1])
            values = np.array(
                [
                    member_draws[turns % len(member_draws), :, turns].T
                    for member_draws in quantity_draws(target, quantities, points)
                ]
            )
            variables[name] = _variable(name, quantities, values, coords, {*by_name, *base})
    variables |= _arrays(target, points, coords)
    statistics = {
        _ARVIZ_NAMES.get(name, name): (tuple(base), values) for name, values in sampled.draws.statistics.items()
    }
    attributes = {
        "model": sampled.name,
        "inference_library": "msmodel",
        "inference_library_version": __version__,
        "seed": sampled.options.seed,
    }
    groups = {
        "posterior": xarray.Dataset(variables, coords, attributes),
        "sample_stats": xarray.Dataset(statistics, base),
        "unconstrained_posterior": xarray.Dataset({"coordinates": ((*base, "coordinate"), points)}, base),
    }
    counts = target.unit_counts.astype(int)
    if 0 < counts.sum() * points[..., 0].size <= _MOST_CELLS:
        pointwise = np.repeat(target.pointwise.values(points), counts, axis=-1).astype(np.float32)
        groups["log_likelihood"] = xarray.Dataset({"data": ((*base, "observation"), pointwise)}, base)
    return xarray.DataTree.from_dict(groups)


def labelled_draws(tree: "xarray.DataTree") -> dict[str, np.ndarray]:
    """Chains × draws of each value that moves, under labels such as `phi[male, 2013]`."""
    found = {}
    for name, array in tree["posterior"].data_vars.items():
        values = array.values
        for position in np.ndindex(array.shape[2:]):
            levels = ", ".join(str(array[index].values[n]) for index, n in zip(array.dims[2:], position, strict=True))
            if np.ptp(values[:, :, *position]) > 0:
                found[f"{name}[{levels}]" if levels else str(name)] = values[:, :, *position]
    return found


def netcdf_bytes(tree: "xarray.DataTree") -> bytes:
    """In memory, since HDF5 left to meet a full disk can take the process down with it."""
    content = io.BytesIO()
    tree.to_netcdf(content, engine="h5netcdf")
    return content.getvalue()


def read_tree(path: Path) -> "xarray.DataTree":
    import xarray

    with xarray.open_datatree(path, engine="h5netcdf") as tree:
        return tree.load()


def read_draws(path: Path) -> Draws:
    tree, ours = read_tree(path), {theirs: name for name, theirs in _ARVIZ_NAMES.items()}
    statistics = {
        ours.get(str(name), str(name)): array.values for name, array in tree["sample_stats"].data_vars.items()
    }
    return Draws(tree["unconstrained_posterior"]["coordinates"].values, statistics)
