"""The lossy path through the stages, forward and backward, and its rate control.

It may import every other stage.
"""
