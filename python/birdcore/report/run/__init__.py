"""The page of a run: its logs read, summed up and drawn."""
