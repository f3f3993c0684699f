"""The physical model of the syrinx: synthesis, a synthetic bird, and gestures from song."""
