"""Random small models, each as spec text and as a plain dense forward algorithm that shares no code with msmodel."""

import itertools
from dataclasses import dataclass

import numpy as np

FORMULAS = ["1", "1", "time", "sex + x", "x", "age(0, 1..)", "sex * time"]


@dataclass
class Animal:
    events: tuple  # None is an occasion not sampled
    sex: str
    x: float
    count: int = 1

    @property
    def first(self):
        return next(t for t, event in enumerate(self.events) if event)

    @property
    def last(self):
        return max(t for t, event in enumerate(self.events) if event) if self.count < 0 else len(self.events) - 1


class RandomModel:
    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.live, self.occasions = int(random.integers(1, 4)), int(random.integers(3, 5))
        self.intervals = (
            random.choice([0.5, 1, 2], self.occasions - 1) if random.random() < 0.3 else np.ones(self.occasions - 1)
        )
        self.formulas = {}
        live, states = self.live, self.live + 1
        self.conditional = random.random() < 0.3
        self.n_events = states if self.conditional else int(random.integers(2, 4))
        self.initial = [] if self.conditional else [[[*self._row(live, 0, dense=True), "-"]]]
        survival = [["-"] * states for _ in range(states)]
        for state in range(live):
            name = self._parameter()
            survival[state][state], survival[state][live] = (
                (f"({name} ^ interval)" if random.random() < 0.4 else name),
                "*",
            )
        survival[live][live] = "*"
        self.transition = [survival]
        for rows, columns in [(live, live)] if random.random() < 0.5 else [(live, live + 1), (live + 1, live)]:
            self.transition.append(
                [[*self._row(columns, random.integers(columns)), "-"] for _ in range(rows)] + [["-"] * columns + ["*"]]
            )
        detection = [["*"] + [self._parameter() if j == i else "-" for j in range(live)] for i in range(states)]
        seen = self.n_events - 1
        if self.conditional:
            self.event = [detection]
        elif random.random() < 0.5:
            self.event = [
                detection,
                [["*"] + ["-"] * seen] + [["-", *self._row(seen, random.integers(seen))] for _ in range(live)],
            ]
        else:
            self.event = [[self._row(self.n_events, 0, dense=True) for _ in range(live)] + [["*"] + ["-"] * seen]]

    def _parameter(self):
        name = f"q{len(self.formulas)}"
        self.formulas[name] = self.random.choice(FORMULAS)
        return name

    def _row(self, width, rest, dense=False):
        kinds = self.random.choice(["free", "free", "number", "zero"][: 3 if dense else 4], width)
        return [
            "*" if j == rest else self._parameter() if k == "free" else "0.15" if k == "number" else "-"
            for j, k in enumerate(kinds)
        ]

    def spec(self):
        lines = [f'histories "h.csv" {{ intervals {", ".join(map(str, self.intervals))} }}']
        lines += [
            f"states {', '.join(f's{n}' for n in range(self.live))}, dead",
            f"events {', '.join(map(str, range(self.n_events)))}",
        ]
        for kind in ("initial", "transition", "event"):
            lines += [f"{kind} {{ {'; '.join(map(' '.join, grid))} }}" for grid in getattr(self, kind)]
        return "\n".join(
            lines
            + [
                f"{name}: {formula}"
                for name, formula in self.formulas.items()
                if name in " ".join(lines).replace("(", "").replace(";", "").split()
            ]
        )

    def matrix(self, grids, coefficients, animal, occasion):
        age = self.intervals[animal.first : occasion].sum()
        features = {"intercept": 1, "x": animal.x, f"sex({animal.sex})": 1, f"time({occasion + 1})": 1}
        features |= {"age(0)": age == 0, "age(1..)": age >= 1, f"sex({animal.sex}):time({occasion + 1})": 1}

        def odds(name):
            terms = coefficients.get(name, {})
            uncovered = self.formulas[name] != "age(0, 1..)" or 0 < age < 1
            return np.exp(
                sum(value * features.get(term, 0) * (term != "intercept" or uncovered) for term, value in terms.items())
            )

        product = None
        for grid in grids:
            values = np.zeros((len(grid), len(grid[0])))
            for i, row in enumerate(grid):
                free = {j: odds(cell) for j, cell in enumerate(row) if cell in self.formulas}
                left = 1 - 0.15 * row.count("0.15")
                for j, cell in enumerate(row):
                    if cell.startswith("("):
                        own = odds(cell[1:].split()[0])
                        values[i, j] = (own / (1 + own)) ** self.intervals[occasion]
                    else:
                        values[i, j] = (
                            left * free[j] / (1 + sum(free.values())) if j in free else 0.15 * (cell == "0.15")
                        )
                values[i, row.index("*")] = 1 - values[i].sum()
            product = values if product is None else product @ values
        return product

    def pieces(self, coefficients, animal):
        """The chance of each first state with its event, and then of each move with its event."""
        first = animal.first
        seen = self.matrix(self.event, coefficients, animal, first)[:, 1:]
        start = seen[:, animal.events[first] - 1] / np.maximum(seen.sum(axis=1), 1e-300)
        start = start * (self.matrix(self.initial, coefficients, animal, first)[0] if self.initial else 1)
        moves = []
        for t in range(first + 1, animal.last + 1):
            event = (
                1 if animal.events[t] is None else self.matrix(self.event, coefficients, animal, t)[:, animal.events[t]]
            )
            moves.append(self.matrix(self.transition, coefficients, animal, t - 1) * event)
        return start, moves

    def probability(self, coefficients, animal):
        forward, moves = self.pieces(coefficients, animal)
        for move in moves:
            forward = forward @ move
        return forward.sum()

    def paths(self, coefficients, animal):
        start, moves = self.pieces(coefficients, animal)
        every = itertools.product(range(self.live + 1), repeat=len(moves) + 1)
        return {
            path: start[path[0]] * np.prod([move[a, b] for move, a, b in zip(moves, path, path[1:], strict=False)])
            for path in every
        }

    def possible(self, animals):
        return [animal for animal in animals if self.probability({}, animal) > 1e-12]

    def some_animals(self, count=40):
        random, animals = self.random, []
        for _ in range(count):
            events = [int(event) for event in random.integers(self.n_events, size=self.occasions)]
            first = int(random.integers(self.occasions))
            events[: first + 1] = [0] * first + [int(random.integers(1, self.n_events))]
            events = [None if t > first and random.random() < 0.1 else event for t, event in enumerate(events)]
            animals.append(
                Animal(
                    tuple(events),
                    random.choice(["f", "m"]),
                    round(random.normal(), 1),
                    int(random.choice([1, 2, 5, -1])),
                )
            )
        return self.possible(animals)


def histories_text(animals):
    lines = [f"{''.join('.' if e is None else str(e) for e in a.events)},{a.count},{a.sex},{a.x}" for a in animals]
    return "\n".join(["history,count,sex,x", *lines])


def coefficients_at(compiled, point):
    found = {}
    for quantity in compiled.quantities:
        if quantity.role == "coefficient":
            found.setdefault(quantity.name, {})[quantity.at["term"]] = compiled.program(quantity.nodes).values(point)[0]
    return found
