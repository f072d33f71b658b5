"""TIFF files, through tifffile: one page as a `picture`, or several as a `stack`."""
