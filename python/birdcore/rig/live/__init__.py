"""Running an experiment on a sound card."""
