"""Sound to streams and back."""
