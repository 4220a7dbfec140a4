"""Cut open channels into short conduits.

SWMM mixes each conduit completely, so pollutant that enters a long one is at its far end at once.
"""

import math
from collections import defaultdict
from dataclasses import replace
from itertools import count

from wqlab._core._errors import InputError
from wqlab._io.sections import Line, ascii_upper
from wqlab.simulators.swmm.model import LINK_SECTIONS, NODE_SECTIONS, SwmmModel

MAX_CONDUITS = 200_000
OPEN_SHAPES = ("RECT_OPEN", "TRAPEZOIDAL", "TRIANGULAR", "PARABOLIC", "POWER", "IRREGULAR")
_FASTEST_WAVE_M_S = 10  # a gravity wave in 10 m of water
_NEVER_FLOODS = (
    1000  # a surcharge depth: water cannot leave at a cut that the real channel does not have
)

Rows = dict[str, list[list[object]]]


def open_channels(model: SwmmModel) -> dict[str, Line]:
    """The cross-section line of each open channel, by its name in capitals."""
    return {
        ascii_upper(line.words[0]): line
        for line in model.lines("XSECT")
        if line.words[1].upper().startswith(OPEN_SHAPES)
    }


def subdivided(model: SwmmModel, max_conduit_m: float) -> SwmmModel:
    """The first piece of a channel keeps its name, so that dividers and control rules still find it."""
    shapes = open_channels(model)
    longest = max_conduit_m / model.metres_per_unit
    channels = [line for line in model.lines("CONDUIT") if ascii_upper(line.words[0]) in shapes]
    pieces = {line.number: math.ceil(float(line.words[3]) / longest - 1e-9) for line in channels}
    if sum(pieces.values()) > MAX_CONDUITS:
        raise InputError(
            f"max_conduit_m={max_conduit_m:g} would make {sum(pieces.values()):,} conduits, "
            f"and the limit is {MAX_CONDUITS:,}. Raise it."
        )
    nodes = {ascii_upper(line.words[0]): line for line in model.lines(*NODE_SECTIONS)}
    losses = {ascii_upper(line.words[0]): line for line in model.lines("LOSS")}
    by_elevation = model.option("LINK_OFFSETS", "DEPTH").startswith("ELEVATION")
    fresh = (f"wqlab~{i}" for i in count())
    added: Rows = defaultdict(list)
    changed: dict[int, list[object]] = {}

    for line in channels:
        if (parts := pieces[line.number]) < 2:
            continue
        name, start, end, length, roughness, inlet, outlet, *flows = line.words
        (top, top_depth), (bottom, bottom_depth) = (
            _bed_and_depth(nodes[ascii_upper(node)], offset, by_elevation)
            for node, offset in ((start, inlet), (end, outlet))
        )
        cuts = [next(fresh) for _ in range(parts - 1)]
        for i, cut in enumerate(cuts, 1):
            bed, depth = (
                top + (bottom - top) * i / parts,
                top_depth + (bottom_depth - top_depth) * i / parts,
            )
            added["JUNCTIONS"].append([cut, bed, 0, depth, _NEVER_FLOODS, 0])
        flush = "*" if by_elevation else 0
        piece = float(length) / parts
        changed[line.number] = [name, start, cuts[0], piece, roughness, inlet, flush, *flows]
        for cut, below in zip(cuts, [*cuts[1:], end], strict=True):
            added["CONDUITS"].append(
                [
                    cut,
                    cut,
                    below,
                    piece,
                    roughness,
                    flush,
                    outlet if below == end else flush,
                    *flows,
                ]
            )
            # The tenth word would be a culvert inlet, which only the first piece has.
            added["XSECTIONS"].append([cut, *shapes[ascii_upper(name)].words[1:7]])
        if loss := losses.get(ascii_upper(name)):
            _, entry, leaving, along, *gate_and_seepage = loss.words
            changed[loss.number] = [name, entry, 0, float(along) / parts, *gate_and_seepage]
            for cut in cuts:
                last = leaving if cut == cuts[-1] else 0
                added["LOSSES"].append(
                    [cut, 0, last, float(along) / parts, "NO", *gate_and_seepage[1:]]
                )

    links = enumerate(model.lines(*LINK_SECTIONS))
    parent_links = tuple(
        link for link, line in links for _ in range(pieces.get(line.number, 1) - 1)
    )
    return replace(
        model.edited(lambda line: changed.get(line.number)).extended(**added),
        parent_links=parent_links,
    )


def longest_step_s(model: SwmmModel) -> float:
    """The longest routing step that suits the pieces of a subdivided model.

    Each piece delays pollutant by a step. And SWMM's own Courant check skips nearly still water, so under
    dynamic wave it lets the step jump at slack tide, and blows up.
    """
    pieces = [
        float(line.words[3])
        for line in model.lines("CONDUIT")
        if line.words[0].startswith("wqlab~")
    ]
    if not pieces:
        return math.inf
    return min(pieces) * model.metres_per_unit / _FASTEST_WAVE_M_S


def _bed_and_depth(node: Line, offset: str, by_elevation: bool) -> tuple[float, float]:
    """The elevation of a conduit's end, and the initial depth of water over it."""
    invert = float(node.words[1])
    bed = (
        invert
        if offset.startswith("*")
        else max(invert, float(offset) + (0 if by_elevation else invert))
    )
    depth = (
        float(node.words[3])
        if node.section.startswith(("JUNC", "STORAGE")) and node.words[3:]
        else 0.0
    )
    return bed, max(0.0, invert + depth - bed)
