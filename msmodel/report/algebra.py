"""What `check --symbolic` prints."""

from collections.abc import Iterator

from msmodel.errors import listing
from msmodel.records import Record
from msmodel.report.tables import Document, Section, grid_sections

_WIDEST_GRID = 110


def algebra_sections(symbolic: Document) -> Iterator[Section]:
    for product in symbolic["products"]:
        title, latex = _title(product, _matrix_title(product)), product["latex"]
        width = sum(max(map(len, column)) + 2 for column in zip(*product["cells"], strict=True))
        if symbolic["as_latex"]:
            order = f"% rows {listing(product['rows'], 200)}; columns {listing(product['columns'], 200)}"
            yield Section(f"% {title}", lines=[order, rf"\[ {latex} \]"])
        elif width <= _WIDEST_GRID:
            yield from grid_sections([product | {"kind": title, "name": ""}])
        else:
            yield Section(title, _cells(product))
    for history in symbolic["histories"]:
        title = _title(history, f"Probability of the history {history['history']}")
        if symbolic["as_latex"]:
            yield Section(f"% {title}", lines=[rf"\[ {history['latex']} \]"])
        else:
            yield Section(title, lines=[history["probability"]])
    if symbolic["confounded"] and not symbolic["as_latex"]:
        rows = [
            {"not estimable": listing(found["parameters"]), "estimable": listing(found["estimable"])}
            for found in symbolic["confounded"]
        ]
        yield Section(f"Confounded in model {symbolic['model']}", rows)


def _matrix_title(product: Record) -> str:
    if product["kind"] == "first event":
        return "The event at first capture, given that the animal was seen"
    return f"Product of the {product['kind']} steps"


def _title(record: Record, title: str) -> str:
    return f"{title}, in {record['part']}" if record["part"] else title


def _cells(product: Record) -> list[Record]:
    return [
        {"from": row, "to": column, "probability": cell}
        for row, cells in zip(product["rows"], product["cells"], strict=True)
        for column, cell in zip(product["columns"], cells, strict=True)
        if cell != "0"
    ]
