"""A folder of streams that stands for a whole folder: its `index`, its `restoring` and `verify`."""
