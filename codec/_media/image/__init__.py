"""Image files: a module for each reader and writer, and in `formats` what each can hold.

It may import the shared modules of `_media`.
"""
