"""What a front end makes and inference takes: log-densities on a tape, with coordinates and labelled quantities."""
