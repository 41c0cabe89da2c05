"""A sparse Hessian from a few products with it, by colouring its columns.

With effects for 3 years (y) and 4 sites (s), and every site counted in every year, the pattern is

          y1 y2 y3  s1 s2 s3 s4
    y1     ×         ×  ×  ×  ×
    y2        ×      ×  ×  ×  ×
    y3           ×   ×  ×  ×  ×
    s1     ×  ×  ×   ×
    s2     ×  ×  ×      ×               and so on.

Columns are put in order, the fullest first, and only the triangle below the diagonal is read. Columns of one colour
are added up in one direction v. H v gives entry (i, j) so long as no other column of j's colour has an entry in row i.
Here each year needs its own colour, but all the sites share a fourth: what they add up to in the years' rows is never
read. So 10,000 sites cost no more directions than 4, and a chain of any length costs 3.
"""

import numpy as np
from scipy import sparse

from msmodel import limits
from msmodel.tape import SecondOrder, kernel, raw


class SparseHessian:
    """Of a program, by its `chosen` inputs. Entries are those of the upper triangle of `pattern`, a CSC matrix."""

    def __init__(self, derivatives: SecondOrder, chosen: np.ndarray) -> None:
        self.derivatives, size = derivatives, len(chosen)
        whole = _pattern(derivatives, chosen)
        order = np.argsort(-np.diff(whole.indptr), kind="stable")
        rank, colours = np.argsort(order), np.arange(size)
        if whole.nnz < size * size:
            ordered = whole[order][:, order]
            ordered.sort_indices()
            _colour(ordered.indptr.astype(np.int64), ordered.indices.astype(np.int64), colours, np.full(size, -1))
        self.pattern = sparse.csc_matrix(sparse.triu(whole), dtype=float)
        self.pattern.sort_indices()
        self.rows, self.columns = self.pattern.indices, np.repeat(np.arange(size), np.diff(self.pattern.indptr))
        ends = rank[self.rows], rank[self.columns]
        self._read_at = chosen[order[np.maximum(*ends)]], colours[np.minimum(*ends)]
        self.colours = int(colours.max()) + 1
        limits.CELLS.check(derivatives.program.inputs * self.colours, None)
        self._directions = np.zeros((derivatives.program.inputs, self.colours))
        self._directions[chosen[order], colours] = 1

    def entries(self, point: np.ndarray) -> np.ndarray:
        return self.derivatives.hessian_times(point, self._directions)[self._read_at]

    def gradient(self, point: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Of the sum of the entries times their `weights`, by all the inputs."""
        readers = np.zeros(self._directions.shape)
        readers[self._read_at] = weights
        return self.derivatives.curvature_gradient(point, self._directions, readers)


def _pattern(derivatives: SecondOrder, chosen: np.ndarray) -> sparse.csr_array:
    members, bounds = derivatives.interactions(chosen)
    size, largest = len(chosen), int(np.diff(bounds).max(initial=0))
    limits.LINKED_EFFECTS.check(largest, None)
    if largest == size:
        return sparse.csr_array(np.ones((size, size), bool))
    index = np.zeros(derivatives.program.inputs, np.int64)
    index[chosen] = np.arange(size)
    sets = sparse.csr_array((np.ones(members.size, bool), index[members], bounds), (bounds.size - 1, size))
    return sparse.csr_array(sets.T @ sets + sparse.eye_array(size, dtype=bool))


@kernel
def _colour(starts: np.ndarray, neighbours: np.ndarray, colours: np.ndarray, barred_for: np.ndarray) -> None:
    """Each column in turn gets the first colour that no earlier column has, among those read in any of its rows."""
    size = colours.size
    starts, neighbours, colours, barred_for = raw((starts, neighbours, colours, barred_for))
    for column in range(size):
        for k in range(starts[column], starts[column + 1]):
            row = neighbours[k]
            for m in range(starts[row], starts[row + 1]):
                if neighbours[m] > row or neighbours[m] >= column:
                    break
                barred_for[colours[neighbours[m]]] = column
        colour = 0
        while barred_for[colour] == column:
            colour += 1
        colours[column] = colour
