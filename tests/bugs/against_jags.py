"""The 12 models of ../shared/reference/bugs beside JAGS's posteriors."""

import json

from bugs_support import errors_apart, posterior
from support import shared

MODELS = {
    "censored_lifetimes": None,
    "cjs_known_states": None,
    "closed_mh": None,
    "integrated": "recruits,returners",
    "multistate": None,
    "nimble_flavoured": None,
    "nmixture": None,
    "occupancy_community": None,
    "occupancy_pvalue": None,
    "state_space_counts": None,
    "variable_selection": None,
    "zeros_trick": None,
}
MOST_ERRORS = 4  # Monte Carlo errors, both programs' combined
MOST_DEVIATIONS = 0.2  # posterior standard deviations, for an approximation


def gaps(name, **options):
    """For each node, the gap between the two means, as a share of the gap that is allowed."""
    folder = shared(f"reference/bugs/{name}")
    nodes = json.loads((folder / "reference.json").read_text())["nodes"]
    found = posterior(folder / "model.bug", folder / "data.json", list(nodes), approximate=MODELS[name], **options)
    if MODELS[name]:
        return {n: abs(found[n]["mean"] - node["mean"]) / node["sd"] / MOST_DEVIATIONS for n, node in nodes.items()}
    return {n: errors_apart(found[n], node["mean"], node.get("mcse") or 0) / MOST_ERRORS for n, node in nodes.items()}
