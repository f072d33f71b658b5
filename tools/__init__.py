"""The ways in: the command line, plugins, and the commands that build shipped data."""
