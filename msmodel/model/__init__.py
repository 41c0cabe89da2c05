"""The syntax tree to one checked graph of steps, parameters and distributions per candidate."""
