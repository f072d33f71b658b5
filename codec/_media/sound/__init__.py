"""Audio files. Start at `reading`, and at `formats` for what is written.

A module of `containers/` walks a file to its end and fills a `Contents`. `pcm` then reads plain
samples, and `sndfile` has libsndfile decode the rest. `tags/` holds the kinds of tag that several
containers share. It may import the shared modules of `_media`.
"""
