"""What a set of histories amounts to, whatever the parameters: its description, and its saturated likelihood."""

import numpy as np

from msmodel.compile.context import columns as c
from msmodel.compile.likelihood.hmm.animals import Animals
from msmodel.data.formats.events import NOT_SAMPLED
from msmodel.tape import distinct
from msmodel.target.units import Description

_SENTENCES = {
    "first_capture": "The likelihood is conditional on first capture.",
    "first_occasion": "Every history starts on the first occasion, and all-zero histories count.",
    "ever_seen": "The likelihood is conditional on being seen at least once (Huggins 1989), and abundance is Horvitz"
    " and Thompson's estimate.",
    "nothing": "The likelihood is the full one, with the number never seen as a parameter.",
}


def describe_histories(animals: Animals, classes: tuple[float, ...], imputed: list[str]) -> Description:
    """`classes` are the numbers seen in those of an abundance, whose likelihood differs with how they are drawn."""
    histories, part = animals.histories, animals.part
    rows = np.column_stack([histories.events, histories.last]).astype("<i4")
    firsts, inverse = distinct(rows)
    order = np.lexsort(rows[firsts].T)
    content = rows[firsts][order].tobytes() + np.bincount(inverse, histories.counts)[order].astype("<f8").tobytes()
    first_events = histories.events[np.arange(len(histories)), histories.first]
    on_first_state = part.from_first_capture and not part.chain("initial") and len(np.unique(first_events)) > 1
    conditioning, sentence = f"conditional on {part.conditioning}", _SENTENCES[part.conditioning]
    if classes:
        counts = " + ".join(f"{count:g}" for count in sorted(classes))
        conditioning = "with one abundance" if len(classes) == 1 else f"with abundances for classes of {counts} seen"
    if histories.visits and part.from_first_capture:
        sentence = "The likelihood is conditional on being seen in the period of first capture (Huggins's form), and"
        sentence += " abundance in each period is Horvitz and Thompson's estimate."
    integrated, latent = [], [f"missing values of {name}" for name in imputed]
    for unknown in animals.unknowns:
        if unknown.distribution is None:
            integrated.append(f"individual effects on {c.effect_on(unknown.name)} by quadrature")
        else:
            integrated.append(f"missing values of {unknown.name} by summation")
    observed = [item.statement.name for item in (*animals.distributions, *animals.measurements)]
    if histories.visits:
        each = np.bincount(histories.period_of).tolist()
        visits = each[0] if len(set(each)) == 1 else f"{min(each)} to {max(each)}"
        sentence = f"The occasions form {len(each)} closed periods of {visits} visits. {sentence}"
    if any(step.rates for step in part.steps):
        sentence += " Animals change state in continuous time, at rates that are constant within an interval."
    sentences = [f"In {part.name}: {sentence}" if part.name else sentence]
    sizes = (histories.encounters, histories.releases, _sample_size(animals))
    return Description(content, observed, *sizes, sentences, integrated, conditioning, on_first_state, latent)


def _sample_size(animals: Animals) -> int:
    """MARK's for the kind of data; under `first_capture`, E-SURGE's unless the spec or the format says otherwise."""
    histories, part = animals.histories, animals.part
    number, is_open = int(histories.counts.sum()), bool(part.chain("transition"))
    if "sample_size" in part.settings:
        chosen = part.settings["sample_size"].values[0]
        return int({"encounters": histories.encounters, "releases": histories.releases}.get(str(chosen), chosen))
    if part.conditioning == "first_occasion":
        sampled = int(histories.counts @ (histories.events != NOT_SAMPLED).any(axis=1))
        return sampled * len(histories.periods) if is_open else sampled
    if not part.from_first_capture and not is_open:
        return number * len(histories.occasions)
    is_mark = histories.format in ("known-fate", "nest", "recovery-matrix", "m-array")
    return histories.releases if is_mark else histories.encounters


def saturated(animals: Animals) -> tuple[float, float]:
    """The log-likelihood with every history at its observed frequency, and the share of animals alone in their class.

    Frequencies are taken occasion by occasion, given the past, which lets removals and unsampled occasions drop out.
    """
    histories, frame = animals.histories, animals.unmeasured().frame
    drawn = [item.name for item in animals.covariates]
    entry, last, counts = animals.entry, histories.last, histories.counts
    fixed = frame.columns.keys() - {*drawn, *map(c.series_row, animals.remembers)}
    given = [frame.matrix(sorted(fixed)), np.minimum(histories.events, 0)[:, :-1]]
    if animals.opens_on_event and not animals.part.chain("initial"):
        given.append(histories.events[np.arange(len(histories)), entry])
    past = distinct(np.column_stack(given))[1]
    alone = float(counts[np.bincount(past, counts)[past] == 1].sum() / counts.sum())
    stages = [(frame[name], ~np.isnan(frame[name])) for name in drawn]
    for t, events in enumerate(histories.events.T):
        stages.append((events, (entry <= t) & (t <= last) & (events != NOT_SAMPLED)))
    total = 0.0
    for values, counted in stages:
        longer = distinct(np.column_stack([past, np.where(counted, values, np.nan)]))[1]
        shares = (
            np.bincount(longer, counts * counted)[longer[counted]] / np.bincount(past, counts * counted)[past[counted]]
        )
        total += float(counts[counted] @ np.log(shares))
        past = longer
    return total, alone
