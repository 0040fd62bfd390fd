"""What customers really do under each management scheme."""
