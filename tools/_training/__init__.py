"""Training the shipped photo banks, context models and restoration filters."""
