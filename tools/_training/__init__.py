"""The command that trains every shipped model, and the photo banks: see `__main__`.

A stage is a function of a `run.Run`. Stages may import anything of the codec, and they alone import
PyTorch. Their output passes `outputs.new_file`, so none can replace a file that streams depend on.
"""
