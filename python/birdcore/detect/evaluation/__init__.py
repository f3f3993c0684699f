"""A detector's triggers, compared with the true moments."""
