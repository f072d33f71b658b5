"""The commands that train the shipped photo banks, context models and post-filter CNNs.

They may import anything of the codec, and they alone import PyTorch. Each takes its output through
`outputs.new_file`, so none can replace a file that released streams depend on.
"""
