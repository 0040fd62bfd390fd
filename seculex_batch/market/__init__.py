"""Order books, clearing and settlement."""
