"""Bounds on what a split into teams can cost."""
