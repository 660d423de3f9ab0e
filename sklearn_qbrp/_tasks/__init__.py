"""The one driver, and a small object for each task that it runs."""
