"""Recovering motor gestures from song."""
