# No second check of the envelopes.
