"""The live rig: sound card and trigger box, experiments, and the record of a run."""
