"""A run beside a neural recording: on that recorder's clock, and in NWB."""
