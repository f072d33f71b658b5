"""Each command is the function of its name, in the module of its name.

A command may import the shared modules of `_cli`, and no other command.
"""
