"""Methods of search and sampling, which know nothing of water.

These modules are internal: use them through a study.
"""
