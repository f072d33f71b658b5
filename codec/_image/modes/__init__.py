"""The ways to code a whole picture: `bank`, `screen` and `lossless`.

Each has `suits(job, lossy)`, which says whether it is worth trying after the lossy draft that was
made last, and `code(job)`, which returns a draft. A mode may use another as a part, but none judges
its rivals: the target does.
"""
