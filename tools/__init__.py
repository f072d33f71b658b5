"""The ways in: the command line, the Pillow and Zarr plugins, and the developers' commands.

Those train the shipped data, benchmark, fuzz and write the API page. Tools may import every other
layer, and no other layer imports them.
"""
