"""Files and data frames to histories and tables whose rows keep their line."""
