"""The factored model, its parts and its audit."""
