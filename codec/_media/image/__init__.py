"""Image files. A module of `containers/` walks a file to its end, and says what it holds.

`tiff/` does so for TIFF. `pillow` has Pillow decode those formats whose module does not, and
`formats` fits a picture to what is written.

It may import the shared modules of `_media`, and `_jpeg.syntax.markers`.
"""
