"""Results as text, for people and for their documents."""
