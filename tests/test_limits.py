"""Each stated limit is true: an input of exactly that size is worked, and one a step larger is refused by name.

Both run under a cap on memory and processor time.
"""

import math
import resource
import signal
from contextlib import contextmanager
from dataclasses import replace

import psutil
import pytest

import msmodel
from msmodel import limits
from msmodel.analysis.study import scenario_grid
from msmodel.language.options import Options, written_options

from support import CJS, write

HISTORIES = "ch,count,x\n1101,3,1\n1010,4,2\n0111,2,3\n1000,9,2\n0110,3,1\n"
BIRDS = f'histories "h.csv"{CJS}'
COUNTS = 'table "t.csv"\ny ~ poisson(rate)\n'


@contextmanager
def capped(gigabytes=4, seconds=90):
    def overrun(*_):
        pytest.fail(f"took more than {seconds} s")

    before = resource.getrlimit(resource.RLIMIT_AS)
    handler = signal.signal(signal.SIGPROF, overrun)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + gigabytes * 10**9, before[1]))
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        resource.setrlimit(resource.RLIMIT_AS, before)
        signal.signal(signal.SIGPROF, handler)


def spec(folder, text, **files):
    return write(folder, text, **{"h_csv": HISTORIES, "t_csv": "y,x\n3,1\n5,2\n"} | files)


def fits(path):
    fit = msmodel.fit(path, starts=1, jobs=1, profile="none")
    assert math.isfinite(fit.minus2loglik)
    return fit


def numbered(pattern, count, between="\n"):
    return between.join(pattern.format(n=n, next=n + 1) for n in range(count))


def spec_bytes(folder, size):
    fits(spec(folder, (BIRDS + "# a comment\n" * size)[:size].rpartition("\n")[0].ljust(size)))


def data_bytes(folder, size):
    """Nearly all of it is comment. The memory that rows take is tested with the readers."""
    comments = f"# {'x' * 9997}\n" * (size // 10_000 - 1)
    fits(spec(folder, BIRDS, h_csv=f"{HISTORIES}{comments}# ".ljust(size, "x")))


def brackets(folder, depth):
    fits(spec(folder, f"{COUNTS}rate = {'(' * depth}b{')' * depth}"))


def functions(folder, depth):
    fits(spec(folder, f"{COUNTS}rate = {'abs(' * depth}b{')' * depth}"))


def powers(folder, depth):
    fits(spec(folder, f"{COUNTS}rate = b{' ^ 1' * depth}"))


def additions(folder, depth):
    fits(spec(folder, f"{COUNTS}rate = b{' + x' * depth}"))


def operations_inside_a_model(folder, depth):
    fits(spec(folder, f"{BIRDS}model m {{ transition survival {{ (phi{' * 1' * depth}) *; - * }} }}"))


def definitions(folder, depth):
    chain = numbered("d{n} = d{next} + 1", depth)
    fits(spec(folder, f'table "t.csv"\ny ~ poisson(d0)\n{chain}'))


def deep_definitions(folder, depth):
    chain = numbered("d{n} = d{next}" + " * 1" * 10, depth // 10) + f"\nd{depth // 10} = b" * (depth % 10)
    fits(spec(folder, f'table "t.csv"\ny ~ poisson(d0)\n{chain}'))


def aliases(folder, depth):
    chain = numbered("d{n} = d{next}", depth)
    fits(spec(folder, f'table "t.csv"\ny ~ poisson(d0)\n{chain}'))


def sums(folder, depth):
    chain = numbered("d{n} = mean(d{next} * z{n} over z{n} = 1)", depth // 2) + f"\nd{depth // 2} = b" * (depth % 2)
    fits(spec(folder, f'table "t.csv"\ny ~ poisson(d0)\n{chain}'))


def parent_models(folder, depth):
    family = numbered("model m{n} from m{next} {{}}", depth)
    fits(spec(folder, f"{BIRDS}{family}\nmodel m{depth} {{}}"))


def included_files(folder, count):
    files = {f"f{n}_msm": f'include "f{n + 1}.msm"' for n in range(count - 1)} | {f"f{count - 1}_msm": CJS}
    fits(spec(folder, 'histories "h.csv"\ninclude "f0.msm"', **files))


def states(folder, count):
    living = numbered("s{n}", count - 1, " ")
    ageing = numbered("s{n} -> s{next}: phi; s{n} -> dead: *", count - 2)
    steps = f"initial {{ 1 {'- ' * (count - 2)}}}\ntransition {{ {ageing} }}\nevent {{ from({living}) -> 1: p }}"
    fits(spec(folder, f'histories "h.csv"\nstates {living}, dead\nevents 0, 1\n{steps}'))


def events(folder, count):
    codes = numbered("{n}", count, ", ")
    steps = f"transition {{ phi *; - * }}\nevent {{ * {'p ' * (count - 1)}; * {'- ' * (count - 1)}}}"
    histories = f"y1,y2,y3\n1,0,{count - 1}\n5,7,0\n9,0,0\n"
    fits(spec(folder, f'histories "h.csv"\nstates alive, dead\nevents {codes}\n{steps}', h_csv=histories))


def grid_columns(folder, count):
    spread = f"event {{ * {'p ' * (count - 1)}; * {'- ' * (count - 1)}}}"
    gather = f"event {{ * -{'; - *' * (count - 1)} }}"
    structure = "states alive, dead\nevents 0, 1\ntransition { phi *; - * }"
    fits(spec(folder, f'histories "h.csv"\n{structure}\n{spread}\n{gather}'))


def occasions(folder, count):
    histories = "".join(f"{(pattern * count)[:count]}\n" for pattern in ("10", "110", "0100", "1" + "0" * count))
    fits(spec(folder, BIRDS, h_csv=f"ch\n{histories}"))


def terms(folder, count):
    rows = "".join(f"{n % 7},{','.join('1' if n == c else '0' for c in range(count))}\n" for n in range(count + 1))
    table = f"y,{numbered('x{n}', count, ',')}\n{rows}"
    checked = msmodel.check(spec(folder, f"{COUNTS}rate: {numbered('x{n}', count, ' + ')}", t_csv=table))
    assert checked.models.n_coefficients[0] == count + 1


def coefficients(folder, count):
    table = "y,site\n" + numbered("3,s{n}", count)
    assert msmodel.check(spec(folder, f"{COUNTS}rate: site", t_csv=table)).models.n_coefficients[0] == count


def many_effects(folder, count):
    return spec(folder, f'table "t.csv"\nu[a] ~ normal(m, 1)\ny ~ normal(mean(u over a = 1..{count}), 1)')


def values_to_sum_over(folder, count):
    fit = fits(spec(folder, f"{COUNTS}derive total = sum(rate * z over z = 1..{count})"))
    assert fit.estimates.estimate.iloc[-1] == pytest.approx(4 * count * (count + 1) / 2, rel=1e-4)


def values_to_report(folder, count):
    fit = fits(spec(folder, f"{COUNTS}derive each = rate * z for z = 0.5..{count / 2} by 0.5"))
    assert len(fit.estimates) == count + 1


def values_of_a_missing_covariate(folder, count):
    model = f"{BIRDS}x ~ discrete_range(1, {count})\nphi: log(x)"
    fits(spec(folder, model, h_csv=HISTORIES + "1100,2,NA\n"))


def candidate_models(folder, count):
    assert len(msmodel.check(spec(folder, BIRDS + numbered("model m{n} {{}}", count)), model="m0").models) == 1


def models_in_a_grid(folder, count):
    grid = f"models {{ phi: {numbered('time(1..{next})', 40, ' | ')}; p: {numbered('age(..{next})', 50, ' | ')} }}\n"
    fits(spec(folder, BIRDS + numbered("model m{n} {{}}", count - 2000) + "\n" + grid))


def scenarios(folder, count):
    """Their fits are only more of the same, so the grid is all that is made."""
    assert len(scenario_grid(Options(written_options({"vary": f"rate = 1..{count}"}), ["vary"], ["vary"]))) == count


def simulated_animals(folder, count):
    plan = f'histories "none" {{ occasions 1..3 }}{CJS}given phi = 0.7\ngiven p = 0.5\nreleases {count - 9}, 9'
    assert msmodel.simulate(spec(folder, plan))["count"].sum() == count


CASES = {
    "SPEC_BYTES": [spec_bytes],
    "DATA_BYTES": [data_bytes],
    "NESTING": [
        *(brackets, functions, powers, additions, operations_inside_a_model),
        *(definitions, deep_definitions, aliases, sums, parent_models),
    ],
    "INCLUDES": [included_files],
    "STATES": [states, events, grid_columns],
    "OCCASIONS": [occasions],
    "TERMS": [terms],
    "COEFFICIENTS": [coefficients],
    "INDEX_RANGE": [values_to_sum_over, values_to_report],
    "COMBINATIONS": [values_of_a_missing_covariate],
    "MODELS": [candidate_models, models_in_a_grid, scenarios],
    "ANIMALS": [simulated_animals],
}
EACH = pytest.mark.parametrize(
    ("limit", "work"),
    [pytest.param(getattr(limits, name), work, id=work.__name__) for name, cases in CASES.items() for work in cases],
)


@pytest.mark.slow
@EACH
def test_the_most_that_is_allowed_works(limit, work, tmp_path):
    with capped():
        work(tmp_path, limit.most)


@EACH
def test_one_more_is_refused_at_once(limit, work, tmp_path):
    refusal = f"the limit on {limit.what} is {limit.most:,}, and this needs {limit.most + 1:,}"
    with capped(seconds=10), pytest.raises(msmodel.InputError, match=refusal):
        work(tmp_path, limit.most + 1)


@pytest.mark.parametrize(("name", "work"), [("EFFECTS", msmodel.check), ("LINKED_EFFECTS", fits)])
def test_effects(name, work, tmp_path, monkeypatch):
    """On a hundredth of each limit. At their full sizes these take a minute or two."""
    most = getattr(limits, name).most // 100
    monkeypatch.setattr(limits, name, replace(getattr(limits, name), most=most))
    work(many_effects(tmp_path, most))
    with pytest.raises(msmodel.InputError, match=f"is {most:,}, and this needs {most + 1:,}"):
        work(many_effects(tmp_path, most + 1))


def test_cells(tmp_path, monkeypatch):
    def simulate(animals):
        releases = f"releases {animals}{', 0' * 998}"
        plan = f'histories "none" {{ occasions 1..1000 }}{CJS}given phi = 0.7\ngiven p = 0.5\n{releases}'
        return msmodel.simulate(spec(tmp_path, plan))["count"].sum()

    with capped(seconds=10), pytest.raises(msmodel.InputError, match="100,000,000, and this needs 100,001,000"):
        simulate(100_001)
    # At its full size this takes 40 s and 3.4 GB, so the edge itself is tried on a hundredth of it.
    monkeypatch.setattr(limits, "CELLS", replace(limits.CELLS, most=1_000_000))
    assert simulate(1000) == 1000
    with pytest.raises(msmodel.InputError, match="cells held at once"):
        simulate(1001)


@pytest.mark.slow
def test_operations(tmp_path, monkeypatch):
    """On a hundredth of the limit. Room is reserved in batches, so the edge is not sharp."""

    def check(values):
        chain = f"{'exp(' * 10}b + z / 1e6{')' * 10}"
        return msmodel.check(spec(tmp_path, f'table "t.csv"\ny ~ poisson(mean({chain} over z = 1..{values}))'))

    monkeypatch.setattr(limits, "OPERATIONS", replace(limits.OPERATIONS, most=1_000_000))
    with capped():
        assert check(50_000).models.n_coefficients[0] == 1
        with pytest.raises(msmodel.InputError, match="operations in a compiled model"):
            check(100_000)


def test_every_limit_is_tried():
    stated = {name for name, limit in vars(limits).items() if isinstance(limit, limits.Limit)}
    assert stated == {*CASES, "EFFECTS", "LINKED_EFFECTS", "CELLS", "OPERATIONS"}
