"""Signals and scores for the syrinx and the prosthesis."""
