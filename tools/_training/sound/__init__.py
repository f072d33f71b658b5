"""Training the models of sound: the masking model for speech, and the context networks."""
