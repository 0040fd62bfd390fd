"""From a pandapower net to a network and its devices."""
