"""Hosting capacity: how much PV, and how many cars, each scheme can take."""
