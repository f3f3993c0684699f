"""`birdcore gui`, and a browser on it."""
