"""Files of images and sound, read and written."""
