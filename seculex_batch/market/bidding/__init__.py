"""What order generators share: the checks on a book, and the learning of bids."""
