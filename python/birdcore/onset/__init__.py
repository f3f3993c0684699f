"""Spiking onset detection, after Smith and Fraser (2004)."""
