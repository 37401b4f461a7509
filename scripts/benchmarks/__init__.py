"""The groups of scripts/benchmark.py. Each yields rows, and runs its cases in fresh processes."""
