"""One reader for each format of label file, chosen by what the file holds."""
