"""The registries of plugins, and what a plugin declares about itself."""
