"""Planners: teams in, policies out."""
