"""Another recorder, simulated."""
