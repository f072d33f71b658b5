"""A module for each image container. Every byte is pixels, carried, padding, or named.

`read` and `write` serve a format in full; `walk` leaves the pixels to Pillow. It may import the
rest of `image`.
"""
