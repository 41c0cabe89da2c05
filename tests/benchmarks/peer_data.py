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


def geese_jags(histories):
    """The m-array: for each occasion and site of release, when and where birds were next seen, and then never."""
    m = np.zeros((5, 3, 16))
    for events, count in zip(histories.events, histories.counts, strict=True):
        seen = np.flatnonzero(events)
        for release, again in itertools.zip_longest(seen[seen < 5], seen[1:]):
            column = 3 * (5 - release) if again is None else 3 * (again - release - 1) + events[again] - 1
            m[release, events[release] - 1, column] += count
    return {"data": {"m": m, "R": m.sum(axis=2), "to": [[2, 3], [1, 3], [1, 2]]}, "inits": {"phi": [0.5] * 3}}


def integrated_inits(name, years):
    """`years` is the study's table of counts."""
    rates = {"mean_phij": 0.1, "mean_phia": 0.4, "pj": 0.4, "pa": 0.6, "sd_phij": 0.3, "sd_phia": 0.3, "sd_omega": 0.3}
    if name == "hoopoe":
        stages = dict.fromkeys("RSI", np.round(years["count"] / 3))
        return (
            rates | stages | {"mean_f1": 6, "mean_f2": 6, "mean_omega": 0.3, "sd_f1": 0.2, "sd_f2": 0.2, "sd_count": 5}
        )
    if name == "woodchat":
        broods = {"mean_nu": 0.7, "mean_kappa": 4.5, "sd_nu": 0.6, "sd_kappa": 0.06, "sd_brood": 0.9}
        return rates | broods | {"mean_omega": 6, "R": [2] * 29, "S": [4] * 29, "I": [8] * 29}
    return {"a": [0.5, 1.5, -1.1, -4.5], "b": [-0.25] * 4, "prec": 170.0**-2}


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
