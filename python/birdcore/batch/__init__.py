"""Running one job over any number of recordings, on this machine or a cluster."""
