"""The decoder's post-filter: a CNN, then Wiener filters that the encoder fits to the picture.

It imports no other stage.
"""
