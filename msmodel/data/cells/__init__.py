"""What the cells of a sheet hold: column names, numbers, levels and dates."""
