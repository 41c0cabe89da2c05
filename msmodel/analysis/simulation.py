"""New data from a compiled model. The data that it was compiled on give the design."""

from dataclasses import replace

import numpy as np

from msmodel.compile.model import Compiled
from msmodel.data.dataset import Dataset
from msmodel.errors import Note


class Simulator:
    def __init__(self, compiled: Compiled) -> None:
        self.compiled = compiled
        self.notes: list[Note] = []
        self._terms = compiled.simulators(self.notes)

    def __call__(self, point: np.ndarray, random: np.random.Generator) -> Dataset:
        dataset = self.compiled.dataset
        for simulate in self._terms:
            dataset = simulate(dataset, point, random)
        return replace(dataset, notes=[], planned=False)
