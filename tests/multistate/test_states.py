"""States from the data's codes, products of states, and the words of arrows."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import msmodel

from support import SPECS, compile_spec, document, find, shared, write

CASES = Path(__file__).parent / "cases"
QUICK = {"profile": "none", "starts": 2, "jobs": 1}
USE = 'histories "h.csv"\nuse multistate\n'


def grids(folder, spec, histories="0A\nA0\n"):
    steps = document(msmodel.check(write(folder, f'histories "h.txt"\n{spec}', h_txt=histories)))["steps"]
    return {
        step["name"] or step["kind"]: {
            row: {column: cell for column, cell in zip(step["columns"], cells, strict=True) if cell != "-"}
            for row, cells in zip(step["rows"], step["cells"], strict=True)
        }
        for step in steps
    }


def test_the_geese():
    fit = msmodel.fit(f'histories "{shared("data/geese/geese.inp")}"\nuse multistate\nphi: from; p: from', **QUICK)
    assert (fit.minus2loglik, fit.k) == (pytest.approx(73693.267, abs=1e-3), 12)


def test_the_shearwaters():
    spec = f'histories "{shared("data/shearwater/titis2.txt")}"\nuse multievent\nphi: from; p: from; delta: from'
    fit = document(msmodel.fit(spec, **QUICK))
    assert (fit["minus2loglik"], fit["k"]) == (pytest.approx(7064.6691, abs=1e-3), 9)
    assert find(fit["estimates"], "pi", to="1")["estimate"] == pytest.approx(0.704218, abs=1e-4)
    assert find(fit["estimates"], "psi", from_="2", to="1")["estimate"] == pytest.approx(0.226472, abs=1e-4)


@pytest.fixture(scope="module")
def birds():
    """Letters by occasion, a row for each bird; and the fit of the same model written as grids."""
    rows = pd.read_csv(SPECS / "multisite/histories.csv", comment="#")
    letters = np.array([list(history) for history in rows.history.repeat(rows["count"])])
    return letters, msmodel.fit(SPECS / "multisite/model.msm", model="phi(1) psi(from:to)", **QUICK)


def as_columns(letters, **names):
    codes = np.vectorize(lambda letter: names.get(letter, letter))(letters)
    return pd.DataFrame(codes, columns=[f"y{n}" for n in range(1, 9)])


def as_sightings(letters, **names):
    bird, year = np.nonzero(letters != "0")
    return pd.DataFrame({"id": bird, "year": 2013 + year, "state": [names[x] for x in letters[bird, year]]})


LAYOUTS = {
    "packed": lambda letters: pd.DataFrame({"ch": list(map("".join, letters))}).to_csv(index=False),
    "mark": lambda letters: "".join(f"{''.join(row)} 1;\n" for row in letters),
    "columns": lambda letters: as_columns(letters).to_csv(index=False),
    "words": lambda letters: as_columns(letters, A="north", B="south", C="west").to_csv(index=False),
    "no header": lambda letters: as_columns(letters, A="1", B="2", C="12").to_csv(index=False, header=False, sep=" "),
    "commas": lambda letters: (
        as_columns(letters, A="A1", B="A2").agg(",".join, axis=1).rename("ch").to_csv(index=False)
    ),
    "sightings": lambda letters: as_sightings(letters, A="north", B="south", C="west").to_csv(index=False),
    "numbered sightings": lambda letters: as_sightings(letters, A=1, B=2, C=3).to_csv(index=False),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_states_come_from_any_layout(tmp_path, birds, layout):
    letters, expected = birds
    fit = msmodel.fit(write(tmp_path, USE + "p: from", h_csv=LAYOUTS[layout](letters)), **QUICK)
    assert (fit.minus2loglik, fit.k) == (pytest.approx(expected.minus2loglik, abs=1e-4), 10)


def test_a_rare_code_deep_in_a_large_file_is_found_and_doubted(tmp_path, birds):
    rows = ["".join(row) for row in birds[0]] * 30
    rows[17_001] = "0A0Z0000"
    with pytest.warns(msmodel.ModelWarning, match="`Z` is in only 1 encounter"):
        checked = msmodel.check(write(tmp_path, USE, h_csv="\n".join(["ch", *rows])))
    assert document(checked)["states"] == ["A", "B", "C", "Z", "dead"]


def test_listed_events_give_the_states_their_order(tmp_path):
    checked = msmodel.check(write(tmp_path, USE + "events 3, 2, 1", h_csv="ch\n132\n213\n"))
    assert document(checked)["states"] == ["2", "1", "dead"]


def test_one_state_is_the_cjs_model():
    data = f'histories "{SPECS / "cjs/histories.csv"}"\n'
    plain, *others = (msmodel.fit(f"{data}use {name}", **QUICK) for name in ("cjs", "multistate", "multistate_rates"))
    for other in others:
        assert (other.minus2loglik, other.k) == (pytest.approx(plain.minus2loglik), 2)


@pytest.mark.parametrize(
    ("spec", "histories", "message"),
    [
        (USE, "ch\n132\n213\n", "no `0`.*`events 3, 1, 2`"),
        (USE.replace("multistate", "multievent"), "ch\n101\n011\n", "none to name a state"),
        (USE.replace('"h.csv"', '"h.csv" { format live-dead }'), "ch\nA0B1\n", "needs its codes listed"),
        (USE + "psi: stratum:tostratum", "ch\nAB0\n", "`stratum:tostratum` is `from:to`"),
        (USE.replace("multistate", "Multistrata"), "ch\nAB0\n", "write `use multistate`"),
    ],
)
def test_what_the_codes_cannot_settle(tmp_path, spec, histories, message):
    with pytest.raises(msmodel.InputError, match=message):
        msmodel.check(write(tmp_path, spec, h_csv=histories))


def test_rmarks_name_leads_to_the_multistate_model():
    folder = CASES / "multistate_means_occupancy"
    with pytest.raises(msmodel.InputError, match="write `use multistate`,"):
        msmodel.fit(folder / "first.msm")
    assert msmodel.fit(f'histories "{folder / "birds.csv"}"\nuse multistate', **QUICK).k == 4


def test_the_unknown_state_is_the_last_code(tmp_path):
    spec = USE.replace("multistate", "multievent")
    assert document(msmodel.check(write(tmp_path, spec, h_csv="ch\nA?B\n0BA\n")))["states"] == ["A", "B", "dead"]
    with pytest.warns(msmodel.ModelWarning, match="`U` is taken as a state, and the last code, `W`"):
        msmodel.check(write(tmp_path, spec, h_csv="ch\nBUW\n0WB\n"))


def test_unequal_intervals_do_not_scale_movement(tmp_path):
    spec = USE.replace('"h.csv"', '"h.csv" { intervals 1, 3 }')
    with pytest.warns(msmodel.ModelWarning, match="movement is not scaled.*multistate_rates"):
        msmodel.check(write(tmp_path, spec, h_csv="ch\nA0B\n0BA\n"))
    for quiet in (USE, spec.replace("multistate", "multistate_rates")):
        assert not msmodel.check(write(tmp_path, quiet, h_csv="ch\nA0B\n0BA\n")).warnings


def test_parts_take_their_own_codes(birds, tmp_path):
    spec = 'part a { histories "h.csv" }\npart b { histories "h.csv" }\nuse multistate\np: from'
    fit = msmodel.fit(write(tmp_path, spec, h_csv=LAYOUTS["packed"](birds[0])), **QUICK)
    assert fit.minus2loglik == pytest.approx(2 * birds[1].minus2loglik)


def test_an_unknown_heading_is_warned_of():
    with pytest.warns(msmodel.ModelWarning, match="`LC:` is not a heading"):
        msmodel.check(CASES / "left_censoring_column_ignored/model.msm")


PRODUCT = """states site(A, B) * stage(young, old, older), dead; events 0, A, B
initial { -> stage(young): pi }; event { living -> same: p }
"""


def test_a_product_and_its_arrows(tmp_path):
    found = grids(
        tmp_path,
        f"""{PRODUCT}transition ageing {{ stage(young) -> next: 1 }}
        transition growing {{ stage -> next: g }}
        transition surviving {{ stage -> next: phi; stage -> dead: * }}
        transition moving {{ site -> other: psi }}
        transition both {{ site(A):stage(old) -> stage(next): h }}""",
    )
    assert list(found["ageing"]) == ["A_young", "A_old", "A_older", "B_young", "B_old", "B_older", "dead"]
    assert found["initial"] == {"": {"A_young": "pi", "B_young": "*"}}
    assert (found["ageing"]["B_young"], found["ageing"]["B_old"]) == ({"B_young": "*", "B_old": "1"}, {"B_old": "*"})
    assert (found["growing"]["A_old"], found["growing"]["A_older"]) == (
        {"A_old": "*", "A_older": "g"},
        {"A_older": "*"},
    )
    assert found["surviving"]["A_older"] == {"A_older": "phi", "dead": "*"}
    assert found["moving"]["B_old"] == {"A_old": "psi", "B_old": "*"}
    assert (found["both"]["A_old"], found["both"]["B_old"]) == ({"A_old": "*", "A_older": "h"}, {"B_old": "*"})
    assert found["event"]["B_older"] == {"0": "*", "B": "p"}


def test_a_dwell_time_and_levels_from_the_data(tmp_path):
    spec = """events from data; states site(from events) * stay(1..3), dead
    initial { -> stay(1): pi }; transition { stay -> next: phi; living -> dead: * }; event { living -> same: p }"""
    found = grids(tmp_path, spec, "AA\nA0\n0B\n")["transition"]
    assert (found["A_2"], found["B_3"]) == ({"A_3": "phi", "dead": "*"}, {"B_3": "phi", "dead": "*"})


def test_the_new_words_are_still_labels(tmp_path):
    spec = """states living, next, other, last; events 0, A
    transition { living -> next: a; next -> other: b; other -> last: c }; event { living -> A: p }"""
    found = grids(tmp_path, spec)["transition"]
    assert [list(found[state]) for state in found] == [
        ["living", "next"],
        ["next", "other"],
        ["other", "last"],
        ["last"],
    ]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (PRODUCT + "transition { site(A):stage(young) -> next: g }", r"just one attribute.*`stage\(next\)`"),
        (PRODUCT + "transition { living -> next: g }", "just one attribute"),
        (PRODUCT + "transition { dead -> stage(next): g }", "`dead` has no `stage`"),
        (PRODUCT + "transition { stage -> next: g; stage -> same: s; stage -> dead: * }", "is the last level"),
        (PRODUCT + "transition { -> dead: g }", "nothing on its left"),
        (PRODUCT.replace("stage(young): pi", "A_young: pi"), "where the rest start"),
        ("states a(x, y) * a(u, v); events 0, A", "the attribute `a` is listed twice"),
        ("states a(x, y), x; events 0, A", "the state `x` is listed twice"),
        ("states a(1..20) * b(1..20); events 0, A", "states"),
        ("states a(3..); events 0, A", "runs upwards"),
    ],
)
def test_products_and_arrows_that_are_refused(tmp_path, spec, message):
    with pytest.raises(msmodel.InputError, match=message):
        grids(tmp_path, spec)


def test_the_seals_as_a_product(tmp_path):
    folder = SPECS / "marion_seals"
    structure = (folder / "structure.msm").read_text()
    product = """states stage(PB) * where(home, away) * quality(robust, frail) * tags(2, 1),
    stage(SB, DB) * tags(2, 1), dead\n"""
    structure = product + structure[structure.index("events {") :]
    for name, quality in (("PB1", "robust"), ("PB2", "frail")):
        structure = structure.replace(f"{name}_T", f"PB_home_{quality}_")
    spec = (folder / "model.msm").read_text().replace('"histories', f'"{folder}/histories')
    ours = compile_spec(write(tmp_path, spec.replace('"cohorts', f'"{folder}/cohorts'), structure_msm=structure), "m12")
    listed = compile_spec(folder / "model.msm", "m12")
    assert ours.coordinates.listed == listed.coordinates.listed
    point = np.random.default_rng(0).normal(size=ours.size)
    assert ours.log_likelihood(point)[0] == pytest.approx(listed.log_likelihood(point)[0], rel=1e-12)


@pytest.mark.parametrize("move", ["site(other):stay(1)", "stay(1):other"])
def test_a_move_restarts_the_time_since_arrival(tmp_path, move):
    spec = f"""events 0, A, B, C
    states site(A, B, C) * stay(1..2), dead
    initial {{ -> stay(1): pi }}
    transition move {{ stay -> next: *; site -> {move}: psi }}
    event {{ living -> same: p }}"""
    grid = grids(tmp_path, spec)["move"]
    assert grid["A_1"] == grid["A_2"] == {"A_2": "*", "B_1": "psi", "C_1": "psi"}


def test_two_attributes_move_at_once(tmp_path):
    spec = """events 0, A, B
    states site(A, B) * stay(1..2), dead
    initial { -> stay(1): pi }
    transition move { living -> site(other):stay(next): psi }
    event { living -> same: p }"""
    grid = grids(tmp_path, spec)["move"]
    assert (grid["A_1"], grid["B_2"]) == ({"A_1": "*", "B_2": "psi"}, {"B_2": "*", "A_2": "psi"})


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("use multistate\nphi: from:to", ["acts before the animal moves"]),
        ("use multistate\np: to\npsi: to", []),
        ("use multievent", ["leaves `A` as the only state"]),
    ],
)
def test_what_would_be_misread_is_told(tmp_path, lines, expected):
    warnings = msmodel.check(write(tmp_path, f'histories "h.txt"\n{lines}', h_txt="AB0\nBAA\n0BB\n")).warnings
    assert len(warnings) == len(expected)
    assert all(text in warning for text, warning in zip(expected, warnings, strict=True))
