"""Questions put to results: capacities, diagnoses, scoreboards, Q-values and a table's teams."""
