"""Finding a motif, and moments within it, from one example and no labels."""
