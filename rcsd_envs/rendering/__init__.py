"""Pictures of a model in a given state."""
