"""Weights and a capacity in, teams out. Nothing here knows of MDPs."""
