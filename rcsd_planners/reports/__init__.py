"""Statistics, tables, figures and animations of results."""
