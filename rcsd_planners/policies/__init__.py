"""Policies as tables, and ways to make them from functions."""
