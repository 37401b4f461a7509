"""The experiments of scripts/reproduce.py. Published figures are Wang, Cao and Tang's."""
