"""From pixels to subbands and back: colour rotation, the choice of bank, analysis and synthesis.

It imports no other stage.
"""
