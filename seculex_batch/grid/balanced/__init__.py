"""The AC power flow of a balanced radial network, and its worst corners."""
