"""Tables: reading them as people save them, and writing results."""

# Pickles of release 0.1 look for this here.
from birdcore.io.tables.table import Table as Table
