"""The network, the physics that turn it into limits, and verification."""
