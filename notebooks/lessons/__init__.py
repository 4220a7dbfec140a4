"""Code that belongs to one paper alone, and would crowd its notebook.

Each `*_figures` module lays out a paper's figures and tables. Each `*_sums` module checks a paper's
printed numbers against one another, and holds the longer proofs of its errata.
"""
