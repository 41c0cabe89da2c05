"""What a fitted model predicts: parameters at chosen covariates, and the expected values of observed columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from msmodel import limits
from msmodel.analysis.basis import Basis
from msmodel.compile.model import Compiled
from msmodel.errors import InputError, listing, nearest
from msmodel.language.options import number_series, written_options
from msmodel.records import Record
from msmodel.target.quantity import Quantity, Role

_POINTS = 41


def prediction_grids(models: Sequence[Compiled], wanted: Any) -> dict[str, list[float]]:
    """From `wing`, which spans the data, or `wing = 80..100 by 2`."""
    slopes, grids = {name: compiled for compiled in reversed(models) for name in compiled.slopes}, {}
    for option in written_options({"predict": wanted}):
        name, *rest = option.words or ("",)
        if name not in slopes:
            hint = nearest(name, slopes) or f"; those are {listing(slopes) or 'none'}"
            where = f"`{models[0].model.name}`" if len(models) == 1 else "these models"
            message = f"`{name}` is not a numeric covariate of a formula in {where}{hint}"
            raise InputError(message, option.span)
        grids[name] = number_series([word for word in rest if word != "="], option.span)
        limits.TERMS.check(len(grids[name]), option.span)
        if not grids[name]:
            grids[name] = [float(f"{value:.6g}") for value in np.linspace(*slopes[name].range_of(name), _POINTS)]
    return grids


def expected_values(basis: Basis) -> dict[str, list[Record]]:
    """`fitted` sets each observation beside its expected value; `curves` follow a lone numeric column."""
    tables: dict[str, list[Record]] = {"fitted": [], "curves": []}
    for expected in basis.compiled.expected_values():
        quantities = [Quantity(expected.name, Role.PREDICTION, at, [], expected.bounds) for at in expected.at]
        with np.errstate(all="ignore"):
            estimates = basis.of_function(expected.means, quantities)
        for row, estimate in enumerate(estimates):
            record: Record = {"name": expected.name, "at": estimate.quantity.at}
            if expected.observed is not None:
                record["observed"] = expected.observed[row]
            record |= {"estimate": estimate.value, **estimate.limits()}
            tables["curves" if expected.observed is None else "fitted"].append(record)
    return tables
