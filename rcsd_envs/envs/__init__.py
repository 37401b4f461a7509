"""Environments that sample from any model."""
