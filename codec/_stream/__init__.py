"""The container, the fields that headers are made of, and banks carried in a header.

It knows no medium, and imports no other package of the codec.
"""
