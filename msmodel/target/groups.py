"""Latent coordinates that are independent given the coefficients, and so can be integrated out a group at a time.

Under `mu: random(site)`, each site's effect meets only its own density and its own site's rows: a group of one. Adding
`random(year)` ties every site to every year, which makes one group of them all.
"""

from dataclasses import dataclass

import numpy as np

from msmodel.tape import ZERO, Nodes, Program, Tape


@dataclass(frozen=True)
class LatentGroups:
    """`program` has an output for each group, its share of the log-density, and a last one for all the rest."""

    group_of: np.ndarray  # for each latent coordinate
    program: Program

    @classmethod
    def of(cls, tape: Tape, terms: Nodes, weights: np.ndarray, latent: np.ndarray) -> "LatentGroups":
        """The log-density is the sum of the `terms` times their `weights`."""
        group_of, group_of_term = Program(tape, terms).independent_groups(np.flatnonzero(latent))
        count = int(group_of.max()) + 2
        group_of_term = np.where(group_of_term < 0, count - 1, group_of_term)
        # A 0 in each sum keeps it from being empty.
        groups, terms = np.append(group_of_term, np.arange(count)), np.append(terms, np.full(count, ZERO))
        sums = tape.grouped(groups, count, terms, tape.constant(np.append(weights, np.ones(count))))
        return cls(group_of, Program(tape, sums))

    @property
    def count(self) -> int:
        return self.program.outputs - 1

    @property
    def largest(self) -> int:
        return int(np.bincount(self.group_of).max())
