"""The stages that train the image codec, and their networks."""
