"""Contexts, the combinations of levels on which an expression is evaluated, and expressions to nodes."""
