"""Quantizers and the entropy coder, shared by both media."""
