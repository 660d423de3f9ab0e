"""Plans, passes and tiles, which work on encoded planes."""
