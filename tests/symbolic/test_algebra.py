"""`check --symbolic`, against probabilities worked by hand."""

import pytest

import msmodel

from support import SPECS, run, write

HISTORIES = "ch\n1101\n1010\n0111\n1000\n0011\n"
phi, p, psi, S, leave = 0.7, 0.4, 0.6, 0.8, 0.3
CASES = [
    ("", "cjs", "1010", phi * (1 - p) * phi * p * (1 - phi * p)),
    ("intervals 1, 2, 1", "cjs", "01.1", phi**3 * p),
    ("", "occupancy", "0000", psi * (1 - p) ** 4 + 1 - psi),
    ("", "huggins", "0100", p * (1 - p) ** 3 / (1 - (1 - p) ** 4)),
    ("visits 2", "robust", "0110", (1 - p) * p / (1 - (1 - p) ** 2) * S * (1 - leave) * p * (1 - p)),
]


@pytest.mark.parametrize(("options", "structure", "history", "expected"), CASES)
def test_the_probability_of_a_history(tmp_path, options, structure, history, expected):
    spec = write(tmp_path, f'histories "h.csv" {{ {options} }}\nuse {structure}\n', h_csv=HISTORIES)
    (found,) = msmodel.check(spec, history=history).symbolic["histories"]
    assert eval(found["probability"].replace("^", "**")) == pytest.approx(expected)


def test_the_steps_are_multiplied_and_the_estimable_product_is_named(capsys):
    options = ("--model", "phi(time) p(time)", "--symbolic", "--history", "0000000011")
    printed = run(capsys, "check", SPECS / "cjs/model.msm", *options)[1]
    assert "\n  p[2020] * phi[2019]\n" in printed
    assert "phi[time=2019] * p[time=2020]" in printed
    printed = run(capsys, "check", SPECS / "uncertain_state/model.msm", "--symbolic", "--latex")[1]
    assert r"{\phi}_{B} {\psi}_{B} & {\phi}_{B} \left(1 - {\psi}_{B}\right)" in printed


@pytest.mark.parametrize(
    ("history", "message"), [("101", "3 events"), ("1020000000", "`2` is not"), ("0" * 10, "seen")]
)
def test_a_history_that_cannot_be(history, message):
    with pytest.raises(msmodel.InputError, match=f"--history: error: .*{message}"):
        msmodel.check(SPECS / "cjs/model.msm", history=history)
