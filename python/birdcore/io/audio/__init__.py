"""Audio files in every container that labs use."""

# Pickles of release 0.1 look for this here.
from birdcore.io.audio.source import ArrayDecoder as ArrayDecoder
