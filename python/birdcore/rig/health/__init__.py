"""What the rig is missing: a second opinion on each bout, warnings, and retraining."""
