"""What the property tests draw. `--hypothesis-profile thorough` draws many more."""

from hypothesis import strategies as st

SEEDS = st.integers(0, 2**32 - 1)
FACTORS = st.sampled_from([1e-9, 1e15]) | st.floats(-9, 15).map(lambda power: 10**power)


def far_apart(rng, size):
    """Whole numbers, most of them small and some up to a million million."""
    return rng.integers(1, 5, size) * 10.0 ** rng.choice([0, 0, 0, 3, 9, 12], size)
