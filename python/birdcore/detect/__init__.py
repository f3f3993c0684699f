"""The syllable detector: running, training and judging it."""
