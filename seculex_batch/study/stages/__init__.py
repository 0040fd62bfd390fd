"""The stages of a block, from its inputs to the flows."""
