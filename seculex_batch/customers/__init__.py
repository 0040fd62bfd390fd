"""What customers plan to do, and what they really do."""
