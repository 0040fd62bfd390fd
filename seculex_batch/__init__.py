"""Secure, fair and tradable dynamic operating envelopes, a year at a time."""
