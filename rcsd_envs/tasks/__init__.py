"""Generators of models."""
