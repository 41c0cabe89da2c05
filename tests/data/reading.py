"""Reading a file with no model, and writing it back."""

from pathlib import Path

import numpy as np

from msmodel.commands.new.writing import propose
from msmodel.data.cells.header import Vocabulary
from msmodel.data.formats.read import history_options, read_histories
from msmodel.data.formats.tables import read_table
from msmodel.language.statements import parse
from msmodel.report import datafiles


def statement(kind, options):
    return parse(f'{kind} "h.csv" {{ {options} }}', "spec.msm", Path())[0]


class Reader:
    """`uses` are the names in the spec. The messages of the last reading are in `notes`."""

    def __init__(self, folder):
        self.path, self.notes = folder / "h.csv", []

    def _source(self, text):
        if isinstance(text, Path):
            return text
        self.path.write_text(text, encoding="utf-8")
        return self.path

    def __call__(self, text, options="", events="01", uses=(), **choices):
        notes, names = [], Vocabulary().including(uses)
        histories = read_histories(
            statement("histories", options), self._source(text), list(events), names, notes, **choices
        )
        self.notes = [note.message for note in notes]
        return histories

    def table(self, text, options="", uses=()):
        notes = []
        table = read_table(statement("table", options), self._source(text), Vocabulary().including(uses), notes)
        self.notes = [note.message for note in notes]
        return table

    def again(self, histories, options="", uses=(), mark=False, **choices):
        """The histories as `simulate` writes them, read by the same block."""
        block, label = history_options(statement("histories", options)), "Simulated by msmodel"
        if mark:
            text = datafiles.mark_text(histories, block.words("covariates"), label)
        else:
            text = datafiles.data_text(datafiles.history_records(histories, block, {*uses, "group"}), label)
        return self(text, options, histories.codes, uses, **choices)


def animals(histories, *names):
    """All that a likelihood depends on: how many animals there are of each kind, and the calendar."""
    tally = {}
    columns = [histories.table.columns[name].texts() for name in ("group", *names) if name not in histories.series]
    series = [histories.series[name] for name in names if name in histories.series]
    for record, events in enumerate(histories.events.tolist()):
        values = [column.take(record).texts() for column in series]
        ends = (int(histories.last[record]), float(histories.first_age[record]))
        key = repr((events, ends, [column[record] for column in columns], values))
        tally[key] = tally.get(key, 0) + histories.counts[record]
    return tally, histories.occasions, histories.intervals.tolist(), histories.visits, histories.recovery


def same(actual, expected):
    np.testing.assert_array_equal(actual, expected)


def recognised(path):
    """The histories as `new --data` reads them, which must leave nothing to ask."""
    proposal = propose(path, None)
    assert proposal.question is None
    assert not proposal.draft.is_open()
    return proposal.draft.histories
