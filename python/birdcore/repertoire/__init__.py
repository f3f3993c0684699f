"""A bird's whole repertoire: cutting song into syllables, and sorting them into types."""
