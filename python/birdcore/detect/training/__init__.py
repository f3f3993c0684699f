"""Training a detector: the two recipes, their data and their thresholds."""
