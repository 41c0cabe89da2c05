"""A BUGS model as it was understood, for `check` and for reports."""

from collections import Counter

import numpy as np

from msmodel.bugs.build import BugsTarget
from msmodel.bugs.data import Data
from msmodel.errors import plural
from msmodel.records import Record


def describe_data(data: Data) -> Record:
    files = dict.fromkeys(span.file for span in data.spans.values())
    columns = [
        {"name": name, "size": " x ".join(map(str, array.shape)), "missing": int(np.isnan(array).sum())}
        for name, array in data.arrays.items()
    ]
    return {"files": [{"file": file, "holds": "arrays", "simulated": False} for file in files], "columns": columns}


def describe_model(target: BugsTarget) -> Record:
    """Its `parameters` have a row for each role that the nodes of each `~` line have."""
    roles, graph = target.roles, target.roles.graph
    masks = {
        "data": graph.is_observed,
        "sampled": roles.sampled,
        "summed out": roles.summed,
        "integrated out": roles.censored,
        "drawn afterwards": graph.is_random & ~roles.needed,
    }
    counts: Counter[tuple[str, str, int, str]] = Counter()
    for statement in graph.statements:
        for role, mask in masks.items():
            counts[statement.name, statement.distribution, statement.span.line, role] += int(
                mask[statement.rows.nodes].sum()
            )
    rows = [
        {"name": name, "distribution": distribution, "line": line, "nodes": count, "role": role}
        for (name, distribution, line, role), count in counts.items()
        if count
    ]
    lines = [f"{plural(target.unit_counts.sum(), 'independent unit')} of data"]
    lines += [
        f"`{cut.name}` is summed up to {cut.last} at first, and the rest is checked at the estimates"
        for cut in target.cuts
    ]
    return {
        "name": target.name,
        "n_coefficients": target.n_coefficients if roles.sampled.any() else 0,
        "parameters": rows,
        "likelihoods": lines,
        "likelihood": target.sentences,
        "summed_out": graph.names(roles.summed),
        "priors": [{"name": name, "prior": text} for name, text in target.prior_descriptions],
    }
