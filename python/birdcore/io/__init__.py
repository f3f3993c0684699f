"""Recordings, labels and tables, read as labs really save them."""
