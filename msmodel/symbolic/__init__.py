"""The likelihood for a reader: its matrices by sympy, and a module of plain numpy that is a second engine."""
