"""One module for each plot."""
