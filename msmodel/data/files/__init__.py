"""Files, workbooks and data frames to rows of text cells."""
