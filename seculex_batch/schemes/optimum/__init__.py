"""A planner who knows everything, and controls every device."""
