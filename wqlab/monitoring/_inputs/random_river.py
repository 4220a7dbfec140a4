"""An invented river of any size, to try the methods on."""

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import SeedLike

_MAX_SITES = 5000

# The time of travel through one reach is uniform between these, in whole minutes. They are assumed.
_SHORTEST_MIN = 10
_LONGEST_MIN = 60


def random_river_times(sites: int, *, rng: SeedLike = None) -> pd.DataFrame:
    """Make the detection times of a random branching river.

    At most two reaches meet at a site, and each reach takes 10 to 60 minutes. There is a spill at
    every site, which every site below it detects.

    Parameters
    ----------
    sites : int
        The number of sites, up to 5,000. They are labelled from "1", which is the mouth.
    rng : SeedLike, optional
        The source of random numbers.

    Returns
    -------
    pandas.DataFrame
        Minutes, indexed by `spill`, with a column for each site and inf for never.

    Examples
    --------
    >>> from wqlab import monitoring
    >>> monitoring.random_river_times(100, rng=0).shape
    (100, 100)
    """
    sites = _checks.count("sites", sites, maximum=_MAX_SITES)
    random = _checks.generator(rng)
    times = np.full((sites, sites), np.inf)
    np.fill_diagonal(times, 0)

    # The river grows upstream. A site is listed here once for each reach that may still join it:
    # the mouth takes one, and every other site two.
    open_ends = [0]
    for site in range(1, sites):
        below = open_ends.pop(random.integers(len(open_ends)))
        reach_min = random.integers(_SHORTEST_MIN, _LONGEST_MIN + 1)
        times[site, :site] = times[below, :site] + reach_min
        open_ends += [site, site]

    labels = [str(site + 1) for site in range(sites)]
    return pd.DataFrame(times, index=pd.Index(labels, name="spill"), columns=labels)
