"""`analyze` and `synthesize` for users, with the modes and forms of bands that no coder needs."""
