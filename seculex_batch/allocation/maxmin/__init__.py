"""Lexicographic max-min fairness, which most rules build on."""
