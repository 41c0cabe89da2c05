"""Nests are followed only until they hatch or fledge."""

from dataclasses import replace

import numpy as np

from msmodel.data.histories import Histories
from msmodel.model.graph import Model
from msmodel.model.nesting import nesting_period


def ages_of(histories: Histories) -> np.ndarray:
    """Records × occasions."""
    elapsed = np.concatenate([[0.0], np.cumsum(histories.intervals)])[histories.period_of]
    return np.round(np.reshape(histories.first_age, (-1, 1)) + elapsed - elapsed[histories.first][:, None], 9)


def oldest_age(histories: Histories) -> float:
    return float(ages_of(histories)[np.arange(len(histories)), histories.last_seen].max())


def oldest_possible(model: Model, histories: Histories) -> float:
    """The nesting period, or else the greatest age that these nests reached. Other animals have no such limit."""
    if histories.format != "nest":
        return np.inf
    return nesting_period(model) or oldest_age(histories)


def followed_until(histories: Histories, oldest: float) -> Histories:
    too_old = ages_of(histories) > oldest
    too_old[np.arange(len(histories)), histories.first] = False
    removed = histories.removed | (too_old & (histories.events > 0)).any(axis=1)
    return replace(
        histories, events=np.where(too_old, 0, histories.events).astype(histories.events.dtype), removed=removed
    )
