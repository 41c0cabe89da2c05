"""Results to tables, figures, pages and stored runs."""
