"""What a planner asks: hosting capacity, and whether to reinforce."""
