"""Where a file's samples lie, so that a stream can keep the file and swap only those.

`layout` has the values. `tiff`, `fits` and `nifti` find them, and understand nothing else.
"""
