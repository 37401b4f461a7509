"""Other libraries' learners as planners. No learning algorithm is written here."""
