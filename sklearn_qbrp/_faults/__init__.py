"""The finders of stripes, dead lines and hot pixels."""
