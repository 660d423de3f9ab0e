"""The subcommands. Each has ``prepare``, which checks arguments and returns work."""
