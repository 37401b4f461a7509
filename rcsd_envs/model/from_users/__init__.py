"""A user's functions or arrays as the parts of a model."""
