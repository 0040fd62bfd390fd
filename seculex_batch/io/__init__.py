"""Readers, exports and the result store."""
