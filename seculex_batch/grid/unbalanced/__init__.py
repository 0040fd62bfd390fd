"""The AC power flow conductor by conductor, and its worst corners."""
