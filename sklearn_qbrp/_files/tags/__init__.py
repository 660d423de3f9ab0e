"""The kinds of metadata that several file formats share."""
