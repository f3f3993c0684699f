"""Pitch: tracks of whole recordings, a causal meter for feedback, and error measures."""
