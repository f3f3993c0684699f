"""Measuring the delay of the whole loop."""
