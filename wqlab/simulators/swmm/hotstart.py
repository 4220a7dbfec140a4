"""Make a hot start file fit a model that has gained pollutants."""

from dataclasses import replace

import numpy as np

from wqlab._errors import InputError
from wqlab.simulators.swmm.model import LINK_SECTIONS, NODE_SECTIONS, SwmmModel

_STAMP = b"SWMM5-HOTSTART4"


def with_clean_pollutants(model: SwmmModel, added: int) -> SwmmModel:
    """The model, with `added` more concentrations of zero at each node and link of its hot start, if any."""
    data = model.files.get("hotstart.dat")
    if data is None:
        return model
    nodes, links = model.lines(*NODE_SECTIONS), model.lines(*LINK_SECTIONS)
    body_at = len(_STAMP) + 24
    counts = np.frombuffer(data[len(_STAMP) : body_at].ljust(24), "<i4").copy()
    if not data.startswith(_STAMP) or counts[0] or (counts[2], counts[3]) != (len(nodes), len(links)):
        raise InputError(
            f"The hot start file of {model.name} cannot be used: it is of an old version, has subcatchments, or "
            "the conduits were subdivided. Remove USE HOTSTART, and let the model warm up before start_h."
        )
    # A node stores its depth and inflow, storage also its residence time; a link its flow, depth and setting.
    sizes = [2 + line.section.startswith("STORAGE") for line in nodes] + [3] * len(links)
    ends = np.cumsum(np.array(sizes) + counts[4])
    state = np.insert(np.frombuffer(data, "<f4", offset=body_at), np.repeat(ends, added), 0)
    counts[4] += added
    return replace(model, files={**model.files, "hotstart.dat": _STAMP + counts.tobytes() + state.tobytes()})
