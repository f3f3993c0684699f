"""What an experiment is, and reading one from its file or from options."""
