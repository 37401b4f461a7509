"""Exact dynamic programming on a product of agents."""
