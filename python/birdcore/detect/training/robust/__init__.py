"""The default recipe, made for a few dozen renditions."""
