"""From an OpenDSS script to a network and its devices."""
