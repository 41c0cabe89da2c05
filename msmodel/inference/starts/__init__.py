"""Where a search or a chain begins."""
