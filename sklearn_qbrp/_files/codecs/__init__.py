"""One module for each file format: taking a file apart, and putting it together."""
