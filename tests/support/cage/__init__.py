"""Real song in a simulated cage, for scoring detectors."""
