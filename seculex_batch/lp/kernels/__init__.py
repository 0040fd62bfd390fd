"""The jitted engines, PDHG and the crossover, and the host code that feeds them."""
