"""Images and audio, coded through filter banks."""
