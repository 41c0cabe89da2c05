"""Series, `elapsed`, `seen_before` and `seen_last`, against a sum over every path of states."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import msmodel
from msmodel.analysis.decoding import decode
from msmodel.errors import InputError

from oracle import coefficients_at
from support import CJS, compile_spec, document, find, write

INTERVALS = (0.5, 2, 1)
RAIN = ("dry", "wet", "dry")
STATES = ("a", "b", "dead")
MODEL = """
histories "h.csv" {
  intervals 0.5, 2, 1
  series mass = m1..m4
  series stage = s1..s3
  series observer = o1..o4
  %s
}
states a, b, dead
events 0, 1
initial { pi * }
transition survival { (phi ^ interval) - *; - (phi ^ interval) *; - - * }
event detection { * p; * p; * - }
rain[time] = dry, wet, dry
"""
FORMULAS = [
    ("from + mass", "observer"),
    ("stage + elapsed", "from + mass + seen_last"),
    ("seen_before + rain", "from:elapsed + seen_last"),
    ("stage:mass + seen_last", "from + observer:seen_last + stage"),
    ("rain:mass + seen_before:elapsed", "from + rain + seen_before + mass"),
]


@dataclass(frozen=True)
class Bird:
    events: tuple  # None is an occasion not sampled
    mass: tuple
    stage: tuple
    observer: tuple
    count: int = 1  # negative for a removal

    @property
    def first(self):
        return self.events.index(1)

    @property
    def last(self):
        return 3 - self.events[::-1].index(1) if self.count < 0 else 3


def some_birds(seed, number=40):
    random, birds = np.random.default_rng(seed), []
    while len(birds) < number:
        events = tuple(random.integers(0, 2, 4).tolist())
        if any(events):
            series = (random.normal(size=4).round(2), random.choice(["J", "A"], 3), random.choice(["X", "Y", "Z"], 4))
            birds.append(Bird(events, *(tuple(own.tolist()) for own in series), int(random.choice([1, 1, 3, -2]))))
    return birds


def csv(birds):
    """What lies outside a bird's record is left missing."""
    lines = ["ch,count,m1,m2,m3,m4,s1,s2,s3,o1,o2,o3,o4"]
    for bird in birds:
        cells = ["".join(str(event or 0) for event in bird.events), bird.count]
        for values, last in ((bird.mass, bird.last), (bird.stage, bird.last - 1), (bird.observer, bird.last)):
            cells += [x if bird.first <= t <= last and x is not None else "NA" for t, x in enumerate(values)]
        lines.append(",".join(map(str, cells)))
    return "\n".join(lines)


def rate(coefficients, name, bird, t, state):
    """Survival from occasion t, or detection on it."""
    interval = t if name == "phi" else t - 1
    values = {
        "intercept": 1,
        "mass": bird.mass[t],
        "elapsed": sum(INTERVALS[:t]),
        "seen_before": 1 in bird.events[:t],
        "seen_last": t > 0 and bird.events[t - 1] == 1,
        f"from({state})": 1,
        f"stage({bird.stage[interval]})": 1,
        f"rain({RAIN[interval]})": 1,
        f"observer({bird.observer[t]})": 1,
    }
    terms = coefficients[name].items()
    return expit(sum(value * math.prod(values.get(x, 0) for x in term.split(":")) for term, value in terms))


def paths(coefficients, bird):
    """The chance of each path of states together with the bird's events."""
    share, chances = expit(coefficients["pi"]["intercept"]), {}
    for path in itertools.product(STATES, repeat=bird.last - bird.first + 1):
        chance = {"a": share, "b": 1 - share, "dead": 0}[path[0]]
        for t, (before, state) in enumerate(itertools.pairwise(path), bird.first + 1):
            phi = 0 if before == "dead" else rate(coefficients, "phi", bird, t - 1, before) ** INTERVALS[t - 1]
            chance *= 1 - phi if state == "dead" else phi * (state == before)
            if bird.events[t] is not None:
                p = 0 if state == "dead" else rate(coefficients, "p", bird, t, state)
                chance *= p if bird.events[t] else 1 - p
        chances[path] = chance
    return chances


def loglik(coefficients, birds):
    return sum(abs(bird.count) * math.log(sum(paths(coefficients, bird).values())) for bird in birds)


def built(folder, formulas, birds, options="", **tuning):
    spec = write(folder, MODEL % options + "phi: {}\np: {}\n".format(*formulas), h_csv=csv(birds))
    compiled = compile_spec(spec, **tuning)
    point = np.random.default_rng(1).normal(0.3, 0.5, compiled.size)
    return compiled, point, coefficients_at(compiled, point)


@pytest.mark.parametrize("stream_above", [0, 10**6])
@pytest.mark.parametrize("formulas", FORMULAS)
def test_likelihood_and_decoding(tmp_path, formulas, stream_above):
    birds = some_birds(2)
    compiled, point, coefficients = built(tmp_path, formulas, birds, stream_above=stream_above)
    assert compiled.log_likelihood(point)[0] == pytest.approx(loglik(coefficients, birds), rel=1e-10)
    for bird, decoded in zip(birds, decode(compiled, point)["animals"], strict=True):
        chances = paths(coefficients, bird)
        assert chances[tuple(decoded["path"])] == pytest.approx(max(chances.values()))
        assert decoded["path_probability"] == pytest.approx(max(chances.values()) / sum(chances.values()))


def test_missing_skip_makes_an_occasion_unsampled(tmp_path):
    birds = some_birds(3)
    for place, bird in enumerate(birds):
        if bird.first < 2 < bird.last and not bird.events[2]:
            events, observer = ((*own[:2], None, own[3]) for own in (bird.events, bird.observer))
            birds[place] = replace(bird, events=events, observer=observer)
    formulas = ("from + mass", "observer + seen_last")
    with pytest.raises(InputError, match=r"`observer` is missing for occasion 3.*`missing skip`"):
        built(tmp_path, formulas, birds)
    compiled, point, coefficients = built(tmp_path, formulas, birds, "missing skip")
    assert compiled.log_likelihood(point)[0] == pytest.approx(loglik(coefficients, birds), rel=1e-10)


@pytest.mark.parametrize("formulas", FORMULAS[1:4])
def test_simulated_histories_have_their_exact_frequencies(tmp_path, formulas):
    birds = [replace(bird, events=(1, 0, 0, 0), count=4000) for bird in some_birds(4, 6)]
    compiled, point, coefficients = built(tmp_path, formulas, birds)
    drawn = compiled.simulators([])[0](compiled.dataset, point, np.random.default_rng(5)).histories
    found = Counter(zip(map(tuple, drawn.series["mass"].values.tolist()), drawn.texts(), strict=True))
    observed, expected = [], []
    for bird, later in itertools.product(birds, itertools.product((0, 1), repeat=3)):
        observed.append(found[bird.mass, "1" + "".join(map(str, later))])
        expected.append(bird.count * sum(paths(coefficients, replace(bird, events=(1, *later))).values()))
    assert stats.chisquare(observed, expected, ddof=len(birds) - 1).pvalue > 0.001


def with_series(lines, options=""):
    return f'histories "h.csv" {{ {options} }}\n{CJS}{lines}\n'


def minus2loglik(folder, spec, birds, **options):
    return msmodel.fit(write(folder, spec, h_csv=csv(birds)), starts=1, jobs=1, **options).minus2loglik


@pytest.mark.parametrize(("columns", "formulas"), [("m1, m2, m3, m4", "phi: x\np: x"), ("s1, s2, s3", "phi: x")])
def test_a_list_of_columns_is_a_series(tmp_path, columns, formulas):
    birds, listed = some_birds(6), with_series(f"x[time] = {columns}\n{formulas}")
    expected = minus2loglik(tmp_path, with_series(formulas, f"series x = {columns}"), birds)
    assert minus2loglik(tmp_path, listed, birds) == pytest.approx(expected)
    simulated = msmodel.simulate(tmp_path / "spec.msm", values="fit", jobs=1)
    assert math.isfinite(msmodel.fit(tmp_path / "spec.msm", simulated, starts=1, jobs=1).minus2loglik)
    assert msmodel.gof(tmp_path / "spec.msm", bootstrap=10, jobs=1).bootstrap["chat"] > 0


def test_a_listed_value_that_is_needed_may_not_be_missing(tmp_path):
    path = write(tmp_path, with_series("x[time] = a, b\nphi: x"), h_csv="ch,a,b\n110,1,2\n011,NA,3\n101,4,NA")
    with pytest.raises(InputError, match=r"h.csv:4:7: error: `x` is missing for occasion 2"):
        msmodel.check(path)


def test_fillers_outside_a_record_change_nothing(tmp_path):
    spec, text = with_series("phi: scale(mass)", "series mass = m1..m3"), csv(some_birds(7))
    blank, filled = (compile_spec(write(tmp_path, spec, h_csv=own)) for own in (text, text.replace("NA", "-99")))
    point = np.array([0.3, 1.0, -0.2])
    assert [own.at for own in filled.quantities] == [own.at for own in blank.quantities]
    assert filled.log_posterior(point)[0] == pytest.approx(blank.log_posterior(point)[0])


def test_a_list_of_words_is_a_factor_everywhere(tmp_path):
    lines = """
    rain[time] = dry, "very wet", dry
    phi: rain
    fix p = 0.5 at rain(dry)
    derive gap = (phi at rain("very wet")) - (phi at rain(dry))
    derive both = (phi at rain("very wet")) + (phi at rain(dry))
    """
    path = write(tmp_path, with_series(lines), h_csv=csv(some_birds(8)))
    fit = document(msmodel.fit(path, jobs=1, predict=[{"rain": "very wet"}]))
    dry, wet = (find(fit["estimates"], "phi", time=time)["estimate"] for time in (1, 2))
    assert find(fit["estimates"], "phi", time=3, rain="dry")["estimate"] == dry != wet
    assert [find(fit["estimates"], name)["estimate"] for name in ("gap", "both")] == pytest.approx(
        [wet - dry, wet + dry]
    )
    assert find(fit["predictions"], "phi")["estimate"] == pytest.approx(wet)
    assert [own["flag"] == "fixed" for own in fit["estimates"] if own["name"] == "p"] == [True, False, True]


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("x[time] = dry, wet, dry\nphi: linear(x)", "`x` is `dry` here, which is not a number"),
        ("x[time] = dry, NA, dry\nphi: x", "a list cannot have a missing value"),
        ("x[time] = dry, wet, dry\nphi: x\nderive both = sum(phi over x)", "name each level"),
        ("x[time] = NA, 1, 2\nphi: x", "a list cannot have a missing value"),
        ("x[time] = m1..m3\nphi: x", "`series x = x1..x7`"),
        ("x[time] = dry, wet\nphi: x", "`x` has 2 values, but needs 4"),
        ("x[time] = m1, m2, mm3\nphi: x", "`mm3` is not a variable"),
        ("x[time] = dry, wet, dry\nphi: x(damp)", "`damp`"),
    ],
)
def test_a_faulty_list_of_words(tmp_path, lines, words):
    with pytest.raises(InputError, match=words):
        msmodel.check(write(tmp_path, with_series(lines), h_csv=csv(some_birds(8))))


def test_misspelt_columns_are_not_quietly_levels(tmp_path):
    path = write(tmp_path, with_series("x[time] = mm1, mm2, mm3\nphi: x"), h_csv=csv(some_birds(8)))
    assert "no column is called `mm1`, so `x` is a factor" in msmodel.check(path).warnings[0]


def test_words_in_a_cell_are_parameters(tmp_path):
    path = write(tmp_path, with_series("phi[time] = early, early, late"), h_csv=csv(some_birds(8)))
    assert set(compile_spec(path).model.parameters) == {"early", "late", "p"}
