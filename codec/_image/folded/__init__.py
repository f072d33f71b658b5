"""Pictures of extreme shapes, coded as pictures of ordinary ones.

A bank pads each side to whole blocks, and each row and channel has its own cost. So a picture one
pixel wide would take many times the time and the memory of its samples.
"""
