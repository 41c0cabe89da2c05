"""What docs/architecture.md promises of the compiler: a new term needs no other change, and a model travels whole."""

import os
import pickle
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest

import msmodel
from msmodel.compile import model as driver
from msmodel.compile.context.frames import Frame
from msmodel.language import syntax as s
from msmodel.tape import ONE, Program, Values
from msmodel.target.units import Description, Units

from support import ROOT, SPECS, compile_spec, document, find, write

BIRDS = "ch,count\n111,12\n110,15\n101,6\n100,30\n011,14\n010,22\n"
SPEC = 'histories "h.csv"\nuse cjs\n'


@dataclass(frozen=True)
class Tagged:
    """A third kind of term: radio-tagged animals, each of which lived through an interval or died in it."""

    phi: s.Name
    lived: int = 30
    died: int = 10

    def visit(self, used_cells):
        used_cells.visit(self.phi, Frame())
        return []

    def completed(self, evaluator, coordinates):
        return self

    def build(self, evaluator):
        tape, phi = evaluator.tape, evaluator.nodes(self.phi, Frame())
        nodes = tape.log(np.concatenate([phi, tape.subtract(ONE, phi)]))
        counts = np.array([self.lived, self.died], float)
        return Units(nodes, counts, np.arange(2), nodes, counts, np.zeros((2, 0)))

    def describe(self):
        size = self.lived + self.died
        return Description(bytes([self.lived, self.died]), [], size, size, size, ["Some carried radios."], [])

    def simulator(self, evaluator, notes):
        return lambda dataset, point, random: dataset  # its data are not in a file

    def other_outcomes(self, evaluator, random):
        return [Program(evaluator.tape, evaluator.nodes(self.phi, Frame()))]

    def misfit(self, evaluator, units, point):
        lived = (self.lived + self.died) * Values(evaluator.tape, evaluator.nodes(self.phi, Frame()))(point)[0]
        return (self.lived - lived) ** 2 / lived


def add_tagged(monkeypatch):
    """As a line in the driver's list of terms would."""
    listed = driver._list_terms

    def with_tagged(evaluator, tuning):
        return [*listed(evaluator, tuning), Tagged(s.Name("phi", span=evaluator.model.parameters["phi"].span))]

    monkeypatch.setattr(driver, "_list_terms", with_tagged)


def test_a_new_kind_of_term_fits_as_the_same_data_in_a_table(tmp_path, monkeypatch):
    table = 'table "t.csv"\nlived ~ bernoulli(phi)'
    expected = msmodel.fit(write(tmp_path, SPEC + table, h_csv=BIRDS, t_csv="lived\n" + "1\n" * 30 + "0\n" * 10))
    add_tagged(monkeypatch)
    fit = msmodel.fit(write(tmp_path, SPEC), jobs=1)
    assert (fit.minus2loglik, fit.k, fit.qaicc) == pytest.approx((expected.minus2loglik, expected.k, expected.qaicc))
    for name in ("phi", "p"):
        ours, theirs = (find(document(result)["estimates"], name) for result in (fit, expected))
        assert (ours["estimate"], ours["se"]) == pytest.approx((theirs["estimate"], theirs["se"]), rel=1e-4)


def test_a_new_kind_of_term_reaches_the_posterior_and_the_methods(tmp_path, monkeypatch):
    path, point = write(tmp_path, SPEC, h_csv=BIRDS), np.array([0.4, -0.3])
    plain = compile_spec(path)
    add_tagged(monkeypatch)
    joint = compile_spec(path)
    phi = 1 / (1 + np.exp(-point[0]))
    gain = joint.log_posterior(point)[0] - plain.log_posterior(point)[0]
    assert gain == pytest.approx(30 * np.log(phi) + 10 * np.log(1 - phi))
    assert joint.sentences[-1] == "Some carried radios."
    assert joint.data.digest != plain.data.digest


IN_A_NEW_PROCESS = """
import pickle, sys
from support import SPECS, compile_spec
from test_terms import values_of
compile_spec(SPECS / "heterogeneity/model.msm").log_posterior  # so that any shared state is not as it was left
with open(sys.argv[1], "rb") as file:
    models = pickle.load(file)
with open(sys.argv[1], "wb") as file:
    pickle.dump([values_of(model) for model in models], file)
"""


def values_of(compiled):
    """Priors and predictions are written to the tape only now, from what the model remembers."""
    point = np.linspace(-1, 1, compiled.size)
    predicted = compiled.predict([{}])
    nodes = np.array([quantity.nodes[0] for quantity in predicted.quantities])
    posterior, gradient = compiled.log_posterior(point)
    return np.concatenate([[posterior], gradient, predicted.program(nodes).values(point)])


@pytest.mark.slow
def test_a_model_pickled_to_a_new_process_gives_the_same_values(tmp_path, monkeypatch):
    models = [compile_spec(SPECS / name / "model.msm") for name in ("multisite", "popan", "robust", "n_mixture")]
    path = tmp_path / "models.pickle"
    path.write_bytes(pickle.dumps(models))
    for folder in ("tests", "tests/compile"):
        monkeypatch.setenv("PYTHONPATH", str(ROOT / folder), prepend=os.pathsep)
    subprocess.run([sys.executable, "-c", IN_A_NEW_PROCESS, path], check=True, timeout=300)
    for compiled, values in zip(models, pickle.loads(path.read_bytes()), strict=True):
        assert np.isfinite(values).all()
        assert values == pytest.approx(values_of(compiled), rel=1e-12)
