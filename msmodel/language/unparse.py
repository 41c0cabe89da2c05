"""Syntax back to text, for messages, labels and written specs."""

from msmodel.language.syntax import Expr, Lag, Levels, Name, Number, Prior, Reduction, Selector, Term

_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "neg": 3, "^": 4}


def quoted(label: str) -> str:
    if label.isidentifier() or (label.isascii() and label.isdigit()):
        return label
    return f"'{label}'" if '"' in label else f'"{label}"'


def number_text(value: float) -> str:
    return f"{value:.12g}"


def levels_text(levels: Levels) -> str:
    return str(levels.low) if levels.low == levels.high else f"{levels.low or ''}..{levels.high or ''}"


def expr_text(expr: Expr, within: int = 0) -> str:
    if isinstance(expr, Number):
        return number_text(expr.value)
    if isinstance(expr, Name):
        return expr.name
    if isinstance(expr, Selector):
        return f"{expr.name}({', '.join(' '.join(map(levels_text, members)) for members in expr.classes)})"
    if isinstance(expr, Lag):
        shift = f" {'+' if expr.offset > 0 else '-'} {abs(expr.offset)}" if expr.offset else ""
        return f"{expr_text(expr.body)}[{expr.index.name}{shift}]"
    if isinstance(expr, Reduction) and expr.function == "at":
        levels = (f"{index.name}({' '.join(map(levels_text, index.levels))})" for index in expr.over)
        return f"({expr_text(expr.body)} at {':'.join(levels)})"
    if isinstance(expr, Reduction):
        return f"{expr.function}({expr_text(expr.body)} over {', '.join(index.name for index in expr.over)})"
    if expr.function not in _BINDING:
        return f"{expr.function}({', '.join(map(expr_text, expr.arguments))})"
    binding = _BINDING[expr.function]
    if expr.function == "neg":
        text = "-" + expr_text(expr.arguments[0], binding)
    else:
        left, right = expr.arguments
        text = f"{expr_text(left, binding + (expr.function == '^'))} {expr.function} {expr_text(right, binding + 1)}"
    return f"({text})" if binding < within else text


def term_text(term: Term) -> str:
    parts = [expr_text(atom) for atom in term.atoms]
    if term.random:
        by = f" by {term_text(Term(term.by))}" if term.by else ""
        parts.append(f"random({term_text(Term(term.random))}{by})")
    return ":".join(parts) or "1"


def prior_text(prior: Prior) -> str:
    text = f"{prior.family.name}({', '.join(map(expr_text, prior.arguments))})"
    if any(prior.bounds):
        text += f" truncated({', '.join(expr_text(bound) if bound else '' for bound in prior.bounds)})"
    if prior.upto is not None:
        text += f" upto {prior.upto}"
    if prior.approximate:
        text += " approximate"
    return text + (f" at {':'.join(map(expr_text, prior.where))}" if prior.where else "")
