"""Screen content: text and graphics, whose pixels repeat where a photo's are merely alike.

`pixel_coder` is the block diagram. It has no loss of its own: for lossy coding, `choice` hands it
pixels that cost less, and `segmentation` leaves what is like a photo to the bank. It may import
no other stage.
"""
