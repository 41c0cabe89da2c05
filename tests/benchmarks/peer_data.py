"""The data in the form that each peer takes, with the starting values that JAGS needs."""

import itertools

import numpy as np
import pandas as pd


def r_literal(value):
    if isinstance(value, dict):
        return f"list({', '.join(f'{name} = {r_literal(item)}' for name, item in value.items())})"
    array = np.asarray(value, dtype=float)
    numbers = f"c({', '.join('NA' if x != x else repr(x) for x in array.ravel('F').tolist())})"
    return numbers if array.ndim < 2 else f"array({numbers}, c({', '.join(map(str, array.shape))}))"


def r_file(path, **values):
    path.write_text("".join(f"{name} <- {r_literal(value)}\n" for name, value in values.items()))


def grouped(histories):
    rows = np.column_stack(
        [histories.events, histories.first, histories.last, histories.table.columns["group"].values - 1]
    ).astype(int)
    rows, inverse = np.unique(rows, axis=0, return_inverse=True)
    return {
        "y": rows[:, :-3],
        "first": rows[:, -3],
        "last": rows[:, -2],
        "group": rows[:, -1],
        "count": np.bincount(inverse, histories.counts),
    }


def geese_jags(birds):
    y = birds[birds[:, :-1].any(axis=1)]
    first, last = (y > 0).argmax(axis=1), 5 - (y[:, ::-1] > 0).argmax(axis=1)
    times = np.arange(6)
    start = np.where((y > 0) | (times < first[:, None]), np.nan, np.where(times > last[:, None], 4, 1))
    data = {"y": y + 1, "z": np.where(y > 0, y, np.nan), "first": first + 1, "n": len(y), "ones": [1, 1, 1]}
    return {"data": data, "inits": {"z": start}}


def marmot_arrays(animals, residency):
    y = np.array([list(map(int, history)) for history in animals.history])
    first = (y > 0).argmax(axis=1)
    age = np.clip(animals.first_age.to_numpy()[:, None] + np.arange(26) - first[:, None], 0, 3)
    r = np.zeros((residency.site.max() + 1, residency.dist.max() + 2, 26))
    r[residency.site, residency.dist, residency.time - 1990] = residency.r
    return y, first, age, r[:, :, :25], (animals.sex == "male").to_numpy().astype(int)


def marmots_jags(animals, residency):
    animals = animals.iloc[np.argsort([history[:-1] == "0" * 25 for history in animals.history], kind="stable")]
    y, first, age, r, sex = marmot_arrays(animals, residency)
    states, distances = np.full(y.shape, np.nan), np.where(animals.dist.isna(), 0.0, np.nan)
    for i, (site, known) in enumerate(zip(animals.site, animals.dist, strict=True)):
        seen = np.flatnonzero(y[i])
        states[i, seen[-1] :] = 4
        for before, after in itertools.pairwise(seen):
            states[i, before:after] = y[i, before]
            if (y[i, before], y[i, after]) == (1, 3):  # it must settle in a year, and at a distance, that it could
                distance, year = np.argwhere(r[site, slice(None) if known != known else [int(known)], before:after])[0]
                states[i, before + year + 1 : after], distances[i] = 3, distances[i] + distance
    data = {
        "n": (first < 25).sum(),
        "everyone": len(y),
        "first": first + 1,
        "age": age + 1,
        "sex": sex + 1,
        "site": animals.site + 1,
        "r": r,
    }
    data |= {
        "farthest": r.shape[1],
        "dist": animals.dist,
        "helpers": animals.helpers,
        "z": np.where(y > 0, y, np.nan),
        "seen": y > 0,
    }
    inits = {
        "z": np.where(y > 0, np.nan, states),
        "dist": distances,
        "helpers": np.where(animals.helpers.isna(), 1, np.nan),
    }
    return {"data": data, "inits": inits | {"means": [1, 1, 1]}}


def marmots_numpyro(animals, residency):
    """-1 marks a missing value."""
    animals = animals.fillna(-1).value_counts().reset_index()
    y, first, age, r, sex = marmot_arrays(animals, residency)
    columns = {name: animals[name].to_numpy().astype(int) for name in ("site", "dist", "helpers", "count")}
    return {"y": y, "first": first, "age": age, "r": r, "sex": sex} | columns


def census_jags(path):
    counts = pd.read_csv(path, sep="\t", names=["season", "day", "count"])
    inits = {
        "N": [1600] * 6,
        "arrival": [45] * 6,
        "spread": [10] * 6,
        "q": [-0.1] * 6,
        "mean_arrival": 45,
        "mean_spread": 10,
    }
    return {"data": {"season": counts.season - 2012, "day": counts.day, "count": counts["count"]}, "inits": inits}
