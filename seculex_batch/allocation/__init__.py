"""Rules that share the network out as envelopes."""
