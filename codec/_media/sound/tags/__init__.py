"""The kinds of audio tag. All are read into the names of Vorbis comments, such as `title`.

It may import `contents`, and no container.
"""
