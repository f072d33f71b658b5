"""Measuring many files: the plan, its tasks, their execution and cache, and the pooled results.

It may import `_measure`, and not `_report`.
"""
