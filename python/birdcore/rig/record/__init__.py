"""What a run leaves on the disk: its folder, its logs and its audio."""
