"""Standard errors, Wald and profile intervals, and what is not estimable."""
