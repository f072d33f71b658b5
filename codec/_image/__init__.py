"""Pictures to streams and back."""
