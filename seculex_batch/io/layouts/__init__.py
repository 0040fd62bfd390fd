"""What the columns of a meter or price export mean."""
