"""Filter banks and their design."""
