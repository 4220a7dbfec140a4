"""An invented river of any size, to try the methods on."""

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import SeedLike


def random_river_times(sites: int, *, rng: SeedLike = None) -> pd.DataFrame:
    """Detection times on a random river: at most two reaches meet at a site, and each takes 10 to 60 min.

    >>> random_river_times(100, rng=0).shape
    (100, 100)
    """
    sites = _checks.count("sites", sites, maximum=5000)
    random = _checks.generator(rng)
    times = np.full((sites, sites), np.inf)
    np.fill_diagonal(times, 0)
    open_ends = [0]  # the mouth takes one reach, every other site two
    for site in range(1, sites):
        below = open_ends.pop(random.integers(len(open_ends)))
        times[site, :site] = times[below, :site] + random.integers(10, 61)
        open_ends += [site, site]
    labels = [str(site + 1) for site in range(sites)]
    return pd.DataFrame(times, pd.Index(labels, name="spill"), labels)
