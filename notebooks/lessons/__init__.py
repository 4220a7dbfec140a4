"""What belongs to one paper alone, and would crowd its notebook: figure layouts, and the longer proofs of errata."""
