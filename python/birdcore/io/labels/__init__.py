"""Labels, and one reader for each format of label file."""

# Pickles of release 0.1 look for this here.
from birdcore.io.labels.model import Labels as Labels
