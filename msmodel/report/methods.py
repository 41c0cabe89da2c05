"""A methods paragraph, made from what a stored run really holds."""

from collections.abc import Iterator, Sequence

from msmodel.errors import listing, plural
from msmodel.report.tables import HEADINGS, Document

_SAMPLE_SIZES = {
    "encounters": "the number of encounters",
    "releases": "the number of releases",
    "default": "the usual count for these data",
}


def _likelihood(run: Document, documents: Sequence[Document]) -> list[str]:
    """What the likelihood is conditional on."""
    if run["version"] == "0.1.0" and "individuals" in run["data"]:  # that release had only the one kind
        return ["The likelihood is conditional on first capture."]
    fits = [d for d in documents if d["command"] in ("fit", "sample")]
    checked = [model for d in documents if d["command"] == "check" for model in d["models"]]
    return [sentence for model in fits or checked for sentence in model.get("likelihood", ())]


def _data(run: Document) -> Iterator[str]:
    data = run["data"]
    if "individuals" in data and not run["planned"]:
        parts = sum(file["holds"] == "histories" for file in data["files"])
        model = f"in each of {parts} parts" if parts > 1 else f"of {plural(len(run['states']), 'state')}"
        yield (
            f"We analysed {plural(data['individuals'], 'encounter history', 'encounter histories')} over"
            f" {data['occasions']} occasions ({data['encounters']:,} encounters) with a hidden Markov model {model}."
        )
    for file in (file for file in data["files"] if file["holds"] == "observations"):
        yield f"We modelled {plural(file['rows'], 'row')} of observations from {file['file']}."
    if simulated := [file["file"] for file in data["files"] if file["simulated"]]:
        yield f"The data in {listing(dict.fromkeys(simulated))} are simulated."


def _gof(d: Document) -> Iterator[str]:
    if d.get("df"):
        counted = [test["name"] for test in d["tests"] if test["counted"]]
        yield (
            f"The fit of the time-dependent {d['tested']} model was assessed with tests {listing(counted)}"
            f" (chi-square {d['statistic']:.2f}, {d['df']} df, p = {d['p']:.2g}, c-hat {d['chat']:.2f})."
        )
    if boot := d.get("bootstrap"):
        yield (
            f"A parametric bootstrap of model {boot['model']} ({boot['replicates']} replicates)"
            f" gave c-hat {boot['chat']:.2f}."
        )


def _fit(d: Document) -> Iterator[str]:
    how = "at the mode of its posterior" if d["map"] else "by maximum likelihood"
    yield (
        f"Model {d['name']} was fitted {how} from {plural(d['starts'], 'start')},"
        f" of which {d['starts_at_best']} reached the best deviance."
    )
    yield from [] if d["converged"] else ["That fit did not converge."]
    yield from [f"We integrated out {listing(d['integrated'])}."] if d["integrated"] else []
    inflated = f", with variances multiplied by c-hat {d['chat']:.3g}" if d["chat"] != 1 else ""
    profiled = sum(record.get("interval") == "profile" for record in d["estimates"])
    yield f"Its 95% intervals are Wald intervals on the link scale{inflated}" + (
        f", with {profiled} from the profile likelihood instead." if profiled else "."
    )


def _sample(d: Document) -> Iterator[str]:
    mixing = (
        f"; the largest R-hat was {d['rhat']:.3f} and the smallest bulk effective size {d['ess']:,.0f}"
        if d["rhat"]
        else ""
    )
    yield (
        f"The posterior of model {d['name']} was sampled with the No-U-Turn sampler of nutpie,"
        f" in {plural(d['chains'], 'chain')} of"
        f" {d['draws']:,} draws after {d['warmup']:,} of warm-up,"
        f" with {plural(d['divergences'], 'divergence')}{mixing}."
    )
    yield from [] if d["converged"] else ["The chains did not meet the convergence criteria."]


def _rank(d: Document) -> Iterator[str]:
    text = f"We ranked {plural(len(d['models']), 'model')} by {HEADINGS[d['criterion']]}"
    if d["criterion"] == "qaicc":
        size = _SAMPLE_SIZES.get(d["sample_size_is"], "a number set by hand")
        text += (
            f", with c-hat {d['chat']:.3g}, {size} ({d['sample_size']:,}) as the sample size,"
            " and the rank of each model on the data as its number of parameters"
        )
    yield text + "."
    if failed := [model["name"] for model in d["models"] if not model["converged"]]:
        yield f"The fits of {listing(failed)} failed or did not converge."
    if d.get("averaged") or d.get("predictions"):
        yield "Estimates were averaged over models by their Akaike weights, with unconditional standard errors."


def _other(d: Document) -> Iterator[str]:
    if d["command"] == "project":
        yield f"A cohort was projected from model {d['name']}" + (
            f", leaving out {listing(d['without'])}." if d["without"] else "."
        )
    elif d["command"] == "study":
        what = "subsets of the data" if d["rarefied"] else f"data sets simulated from model {d['truth']}"
        yield (
            f"We refitted {d['replicates']:,} {what} in each scenario,"
            f" by {'MCMC' if d['method'] == 'sample' else 'maximum likelihood'}."
        )
    elif d["command"] == "compare":
        yield "Nested models were compared by likelihood-ratio tests" + (
            " and analysis of deviance." if d["anodev"] else "."
        )


def methods(run: Document, documents: Sequence[Document]) -> str:
    writers = {"gof": _gof, "fit": _fit, "sample": _sample, "rank": _rank}
    each = [d for document in documents for d in (document, document.get("best")) if d]
    sentences = [
        *_data(run),
        *_likelihood(run, each),
        *(sentence for d in each for sentence in writers.get(d["command"], _other)(d)),
    ]
    versions, seeds = (
        dict.fromkeys(document[key] for document in documents or [run] if key in document)
        for key in ("version", "seed")
    )
    sentences.append(
        f"All analyses used msmodel {listing(versions)}" + (f" (seed {listing(seeds)})." if seeds else ".")
    )
    return " ".join(dict.fromkeys(sentences))
