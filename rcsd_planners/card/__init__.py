"""The report card: what a learner can and cannot do, beside well-known methods."""
