"""Find the few rows that matter, before any engine sees them."""
