"""Each animal's hidden Markov chain, and the probability of a history in it."""
