"""A voice for a muted bird, driven by its air-sac pressure (Arneodo et al. 2012)."""
