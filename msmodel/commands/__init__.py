"""The commands: each calls the stages in order, and gives a result that `report` can show."""
