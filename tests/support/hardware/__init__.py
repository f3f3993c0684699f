"""Virtual sound cards and a simulated trigger box."""
