"""Label switching: giving hidden classes the same names in every fit, chain and draw."""
