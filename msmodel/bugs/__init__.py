"""A second front end: a JAGS or NIMBLE model becomes a target, with its discrete unknowns summed out."""
