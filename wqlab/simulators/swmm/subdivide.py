"""Cut open channels into short conduits.

SWMM treats each conduit as a continuously stirred tank reactor (CSTR), so pollutant that enters a
long one is at its far end at once. A series of short ones comes closer to plug flow.

A channel that is cut into n *pieces* gains n − 1 junctions, its *cuts*. The first piece keeps the
channel's name, so that dividers and control rules still find it. Each later piece has the name of
the cut at its top.
"""

import math
from collections import defaultdict
from dataclasses import replace
from itertools import count
from typing import NamedTuple

from wqlab._core._errors import InputError
from wqlab._io.sections import Line, ascii_upper
from wqlab.simulators.swmm.model import LINK_SECTIONS, NODE_SECTIONS, SwmmModel, conduit_length

MAX_CONDUITS = 200_000
OPEN_SHAPES = ("RECT_OPEN", "TRAPEZOIDAL", "TRIANGULAR", "PARABOLIC", "POWER", "IRREGULAR")

_CUT_PREFIX = "wqlab~"
_FASTEST_WAVE_M_S = 10  # a gravity wave in 10 m of water
_SURCHARGE_DEPTH = 1000  # so that no water floods out at a cut, which the real channel lacks
_ROUNDING = 1e-9  # of a piece


class _ConduitEnd(NamedTuple):
    """One end of a conduit, in the model's units."""

    bed: float  # its elevation
    depth: float  # of the water over it, at the start


def subdivided(model: SwmmModel, max_conduit_m: float) -> SwmmModel:
    """Cut every open channel into equal pieces that are no longer than `max_conduit_m`."""
    cross_sections = _open_cross_sections(model)
    channels = [
        line for line in model.lines("CONDUIT") if ascii_upper(line.words[0]) in cross_sections
    ]
    max_length = max_conduit_m / model.metres_per_unit
    n_pieces = {  # by the number of the channel's line
        line.number: math.ceil(conduit_length(line) / max_length - _ROUNDING) for line in channels
    }
    if sum(n_pieces.values()) > MAX_CONDUITS:
        raise InputError(
            f"max_conduit_m={max_conduit_m:g} would make {sum(n_pieces.values()):,} conduits, "
            f"and the limit is {MAX_CONDUITS:,}. Raise it."
        )

    cutter = _ChannelCutter(model, cross_sections)
    parent_links = []
    for link, line in enumerate(model.lines(*LINK_SECTIONS)):
        n_cuts = n_pieces.get(line.number, 1) - 1
        if n_cuts > 0:
            cutter.cut(line, n_cuts)
            parent_links += [link] * n_cuts

    edited = model.edited(lambda line: cutter.changed_lines.get(line.number))
    return replace(edited.extended(**cutter.added_rows), parent_links=tuple(parent_links))


def longest_step_s(model: SwmmModel) -> float:
    """Return the longest routing step that suits the pieces of a subdivided model.

    Each piece delays pollutant by a step. Also, SWMM's own Courant check skips nearly still water.
    Under dynamic wave it therefore lengthens the step at slack tide, and becomes unstable.
    """
    pieces = [line for line in model.lines("CONDUIT") if line.words[0].startswith(_CUT_PREFIX)]
    shortest = min(map(conduit_length, pieces), default=math.inf)
    return shortest * model.metres_per_unit / _FASTEST_WAVE_M_S


def _open_cross_sections(model: SwmmModel) -> dict[str, Line]:
    """Return the line of [XSECTIONS] of each open channel, by its name in upper case."""
    return {
        ascii_upper(line.words[0]): line
        for line in model.lines("XSECT")
        if line.words[1].upper().startswith(OPEN_SHAPES)
    }


class _ChannelCutter:
    """Collects the edits that cut a model's channels.

    `changed_lines` has new words by line number, and `added_rows` has new rows by section.
    """

    def __init__(self, model: SwmmModel, cross_sections: dict[str, Line]) -> None:
        self.changed_lines: dict[int, list[object]] = {}
        self.added_rows: dict[str, list[list[object]]] = defaultdict(list)
        self._cross_sections = cross_sections
        self._nodes = model.lines_by_name(*NODE_SECTIONS)
        self._losses = model.lines_by_name("LOSS")
        self._offsets_are_elevations = model.option("LINK_OFFSETS", "DEPTH").startswith("ELEVATION")
        self._unused_names = (f"{_CUT_PREFIX}{i}" for i in count())

    def cut(self, channel: Line, n_cuts: int) -> None:
        """Cut the channel on a line of [CONDUITS]."""
        cuts = [next(self._unused_names) for _ in range(n_cuts)]
        self._add_junctions(channel, cuts)
        self._add_conduits(channel, cuts)

        name = ascii_upper(channel.words[0])
        # The shape, four dimensions and the barrels. A culvert's inlet stays on the first piece.
        geometry = self._cross_sections[name].words[1:7]
        self.added_rows["XSECTIONS"] += [[cut, *geometry] for cut in cuts]
        if name in self._losses:
            self._share_losses(self._losses[name], cuts)

    def _add_junctions(self, channel: Line, cuts: list[str]) -> None:
        """Add a junction at each cut, with its bed and initial depth interpolated linearly."""
        _, start_node, end_node, _, _, start_offset, end_offset, *_ = channel.words
        start = self._conduit_end(start_node, start_offset)
        end = self._conduit_end(end_node, end_offset)

        n_pieces = len(cuts) + 1
        for i, cut in enumerate(cuts, 1):
            bed = start.bed + (end.bed - start.bed) * i / n_pieces
            depth = start.depth + (end.depth - start.depth) * i / n_pieces
            # The zeros are the maximum depth, which SWMM then works out, and the ponded area.
            self.added_rows["JUNCTIONS"].append([cut, bed, 0, depth, _SURCHARGE_DEPTH, 0])

    def _add_conduits(self, channel: Line, cuts: list[str]) -> None:
        """Shorten the channel to its first piece, and add the others."""
        name, start_node, end_node, _, roughness, start_offset, end_offset, *flows = channel.words
        length = conduit_length(channel) / (len(cuts) + 1)
        no_offset = "*" if self._offsets_are_elevations else 0

        first_piece = [name, start_node, cuts[0], length, roughness, start_offset, no_offset]
        self.changed_lines[channel.number] = [*first_piece, *flows]
        for cut, next_node in zip(cuts, [*cuts[1:], end_node], strict=True):
            offset = end_offset if next_node == end_node else no_offset
            piece = [cut, cut, next_node, length, roughness, no_offset, offset]
            self.added_rows["CONDUITS"].append([*piece, *flows])

    def _share_losses(self, losses: Line, cuts: list[str]) -> None:
        """Give the first piece the entry loss and any flap gate, and the last the exit loss.

        All pieces share the loss along the channel, and have its rate of seepage.
        """
        name, entry_loss, exit_loss, loss_along, *gate_and_seepage = losses.words
        piece_loss = float(loss_along) / (len(cuts) + 1)
        seepage = gate_and_seepage[1:]

        self.changed_lines[losses.number] = [name, entry_loss, 0, piece_loss, *gate_and_seepage]
        for cut in cuts:
            piece_exit_loss = exit_loss if cut == cuts[-1] else 0
            self.added_rows["LOSSES"].append([cut, 0, piece_exit_loss, piece_loss, "NO", *seepage])

    def _conduit_end(self, node_name: str, offset: str) -> _ConduitEnd:
        node = self._nodes[ascii_upper(node_name)]
        invert = float(node.words[1])

        if offset.startswith("*"):
            bed = invert
        elif self._offsets_are_elevations:
            bed = max(invert, float(offset))
        else:
            bed = max(invert, float(offset) + invert)

        has_initial_depth = node.section.startswith(("JUNC", "STORAGE")) and len(node.words) > 3
        node_depth = float(node.words[3]) if has_initial_depth else 0.0
        return _ConduitEnd(bed, depth=max(0.0, invert + node_depth - bed))
