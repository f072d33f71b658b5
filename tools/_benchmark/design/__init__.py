"""The suites that measure the design methods, and what their banks save in the real coder."""
