"""Where the noise may go: the masking model, and the scalefactors that follow from it.

It imports no other stage.
"""
