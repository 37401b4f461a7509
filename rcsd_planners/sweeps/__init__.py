"""Many cases, run in parallel and stored as they finish."""
