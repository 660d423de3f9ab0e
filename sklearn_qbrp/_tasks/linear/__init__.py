"""Restoring an image from what any linear operator made of it."""
