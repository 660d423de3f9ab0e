"""What JPEG does to a picture, and finding that from its pixels."""
