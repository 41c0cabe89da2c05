"""BUGS models written on the spot."""

import json
import math

import numpy as np

import msmodel
from msmodel.bugs.build import build_target
from msmodel.bugs.model import open_model
from msmodel.target.tuning import Tuning


def target_of(text, data=None, monitor=(), approximate=(), **tuning):
    return build_target(*open_model(text, "model.bug", data, None, monitor, approximate), Tuning(**tuning))


def values_at(target, point):
    """Of the quantities on the tape, by name."""
    values = target.program([quantity.nodes[0] for quantity in target.quantities]).values(point)
    return dict(zip((quantity.name for quantity in target.quantities), values.tolist(), strict=True))


def posterior(text, data=None, monitor=None, **options):
    result = msmodel.sample(text, data, monitor=monitor, **{"chains": 2, "jobs": 1} | options)
    return {record["name"]: record for record in json.loads(result.to_json())["estimates"]}


def errors_apart(record, mean, mcse=0.0):
    """The gap between two means, in their Monte Carlo errors combined."""
    error = math.hypot(record["sd"] / math.sqrt(record["ess"] or np.inf), mcse)
    return abs(record["mean"] - mean) / max(error, 1e-9)
