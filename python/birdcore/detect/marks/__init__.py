"""The true moments of targets: from labels, from one example or from song.mat."""

# Pickles of release 0.1 look for this here.
from birdcore.detect.marks.model import Marks as Marks
