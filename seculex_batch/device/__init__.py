"""Allocation, clearing and verification as kernels that never leave the device."""
