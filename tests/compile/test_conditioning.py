"""Each conditioning is a distribution over histories, and what it cannot do is refused clearly."""

import itertools
import math

import numpy as np
import pytest

import msmodel

from support import compile_spec, write

# Hidden states, a memory, an individual effect and unequal intervals, all at once.
AWKWARD = """
states low, high, away, dead
events 0, 1, 2
initial { pi pi * - }
transition survival { from(low high away) -> same: (phi ^ interval); from(low high away) -> dead: * }
transition movement { * psi psi -; psi * - -; psi - * -; - - - * }
event detection { * p p; * p -; * - -; * - - }
pi: to
psi: from:to
p: from:to + seen_before + random(individual)
phi: time + seen_last
"""
HISTORIES = ["".join(events) for events in itertools.product("012", repeat=4)]
SEEN = HISTORIES[1:]


def chances(folder, histories, visits, statements):
    """At arbitrary values: the probability of each history, and then any further terms of the likelihood."""
    options = "visits 2, 1, 1; intervals 0.5, 2" if visits else "intervals 0.5, 2, 1"
    structure = AWKWARD.replace("pi pi *", "pi * -") if "first_capture" in statements else AWKWARD
    spec = f'histories "h.csv" {{ {options} }}\n{structure}{statements}'
    compiled = compile_spec(write(folder, spec, h_csv="\n".join(["history", *histories])))
    point = np.random.default_rng(1).normal(0, 0.7, compiled.size)
    return np.exp(compiled.pointwise.values(point)[compiled.unit_of])


@pytest.mark.parametrize("visits", [False, True])
@pytest.mark.parametrize(("on", "histories"), [("first_occasion", HISTORIES), ("ever_seen", SEEN)])
def test_all_histories_add_to_1(tmp_path, visits, on, histories):
    assert chances(tmp_path, histories, visits, f"conditional on {on}").sum() == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("visits", [False, True])
def test_the_histories_of_each_cohort_add_to_1(tmp_path, visits):
    first = np.array([len(history) - len(history.lstrip("0")) for history in SEEN])
    cohorts = np.maximum(first - 1, 0) if visits else first
    totals = np.bincount(cohorts, chances(tmp_path, SEEN, visits, "conditional on first_capture"))
    assert totals == pytest.approx(np.ones(3 if visits else 4), abs=1e-9)


@pytest.mark.parametrize("visits", [False, True])
def test_the_seen_and_the_never_seen_add_to_1(tmp_path, visits):
    """With one animal never seen, its term is N! times the chance of that."""
    *seen, missed = chances(tmp_path, SEEN, visits, f"abundance N\nfix N = {len(SEEN) + 1}")
    assert sum(seen) + missed / math.factorial(len(SEEN) + 1) == pytest.approx(1, abs=1e-9)


ANIMALS = "history,count,sex,mass\n" + "".join(
    f"{history},{3 + place % 4},{'FM'[place % 2]},{20 + place / 7:.2f}\n"
    for place, history in enumerate(["1000", "0100", "0010", "0001", "1100", "0110", "1011", "0101"] * 4)
)


@pytest.mark.parametrize(
    ("options", "statements", "message"),
    [
        ("", "use closed\np: mass", r"spec.msm:3:4: .*`mass` is not known for the animals that were never.*ever_seen"),
        ("", "use popan\nphi: sex", r"spec.msm:3:6: .*`sex` is not known .* write `N: sex`"),
        ("", "use closed\nN: mass", r"spec.msm:3:.*`N` counts all the animals of a class.*`mass`"),
        ("visits 3", "use robust", r"spec.msm:1:.* 4 occasions, which do not make periods of 3 visits"),
        ("visits 2, 3", "use robust", r"spec.msm:1:.*`visits` adds up to 5, but the histories have 4 occasions"),
        ("", "use huggins\nderive size = log(abundance)", "can only multiply or divide it by a number"),
        ("", "use cjs\nderive density = abundance / 2", "`abundance` is not defined"),
        ("", "use popan\ntransition arrival { waiting -> alive: (entry / yet_to_enter) }\nfix entry = 0", "0 / 0"),
        ("", "use popan\nphi = expit(a + b * abundance)", "only a `derive` can use it"),
    ],
)
def test_what_cannot_be_fitted_is_refused(tmp_path, options, statements, message):
    with pytest.raises(msmodel.InputError, match=message):
        msmodel.fit(write(tmp_path, f'histories "h.csv" {{ {options} }}\n{statements}', h_csv=ANIMALS), jobs=1)


@pytest.mark.parametrize("structure", ["robust", "dynamic_occupancy"])
def test_a_design_of_visits_warns_if_it_has_none(tmp_path, structure):
    with pytest.warns(msmodel.ModelWarning, match="spec.msm:1:.* add a line such as `visits 3`"):
        msmodel.check(write(tmp_path, f'histories "h.csv"\nuse {structure}', h_csv=ANIMALS))


def test_an_n_mixture_that_moves_with_the_cut_says_so(tmp_path):
    """A site with a high count on one visit has a low one on the next, which only an endless N can explain."""
    counts, spec = "y1,y2\n" + "0,3\n3,0\n1,2\n2,1\n" * 2, 'table "c.csv" { series count = y1..y2 }\nuse n_mixture\n'
    with pytest.warns(msmodel.ModelWarning, match="the estimates move with the cut.* above 30"):
        msmodel.fit(write(tmp_path, spec + "N[site] ~ poisson(lambda) upto 30", c_csv=counts), jobs=1, profile="none")
    with pytest.raises(msmodel.RunError, match="the estimates move with the cut: `N` is still rising"):
        msmodel.fit(write(tmp_path, spec), jobs=1, starts=2)


CONDITIONINGS = [*(f"conditional on {on}" for on in ("first_capture", "first_occasion", "ever_seen")), "abundance N"]
PAIRS = [*itertools.combinations(CONDITIONINGS, 2), ("abundance N", "abundance N; N: sex")]


@pytest.mark.parametrize(("one", "other"), PAIRS)
def test_fits_under_different_conditioning_are_never_ranked_or_compared(tmp_path, one, other):
    spec = f'histories "h.csv"\nuse huggins\nmodel a {{ {one} }}\nmodel b {{ {other}; p: time }}'
    path = write(tmp_path, spec, h_csv=ANIMALS)
    with pytest.raises(msmodel.InputError, match="conditioned differently"):
        msmodel.rank(path, jobs=1, starts=1)
    fits = [msmodel.fit(path, model=name, jobs=1, starts=1, profile="none") for name in "ab"]
    with pytest.raises(msmodel.InputError, match="conditioned differently"):
        msmodel.compare(fits)


def test_brownies_model_recovers_no_more_than_all_of_a_cohort(tmp_path):
    """All 6 of the first cohort were found. Without that limit, the first S and f would both be 1."""
    spec = 'histories "h.inp" { format live-dead }\nuse brownie\nS: time\nf: time'
    with pytest.warns(msmodel.ModelWarning, match="no chance of never being seen again"):
        fit = msmodel.fit(write(tmp_path, spec, h_inp="1100 4;\n1001 2;\n0011 30;\n0010 30;\n"), jobs=1)
    # Three parameters for three free proportions, so each is as observed.
    assert fit.minus2loglik == pytest.approx(-2 * math.log((4 / 6) ** 4 * (2 / 6) ** 2 * 0.5**60), abs=1e-4)
