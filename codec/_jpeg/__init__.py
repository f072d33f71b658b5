"""The markers of a JPEG file."""
