"""Where the lines of a map join: at their ends, and where one ends on the middle of another.

1. Ends that coincide make one node.
2. A node is *loose* if lines only start there, or only end there. Loose nodes that lie within the
   tolerance of each other become one.
3. A node that lies on a line cuts that line. So does a loose node within the tolerance of it.

Lines that only cross, as an aqueduct crosses a river, have no end there, and so do not join. Every
search uses a spatial index, so n lines take a time of order n log n.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

_COINCIDENT_M = 0.2  # covers the rounding of degrees to six decimals
_MAX_GAP_OVER_LENGTH = 0.5  # across a wider gap, a short line would join its own neighbour
_STRETCH_VERTICES = 200  # on average; it affects only the speed


class _Ends(NamedTuple):
    """The ends of n lines. Each array has the n starts, and then the n ends."""

    xy_m: np.ndarray  # [end, 2]
    node: np.ndarray  # the number of the node that it is at
    max_gap_m: np.ndarray  # how far it may move, to join another line


def join_lines(lines: np.ndarray, tolerance_m: float) -> pd.DataFrame:
    """Cut LineStrings in degrees at their junctions, and number the nodes.

    Each row of the result is a piece, with the position of its `part` among the lines, its `line`,
    and its `start` and `end` nodes. The pieces of one line are in its order. A piece that has no
    length, or repeats another, is left out.
    """
    import shapely

    m_per_degree = local_scale(lines)
    in_metres = shapely.transform(lines, lambda degrees: degrees * m_per_degree)
    ends = _ends(in_metres, tolerance_m)
    ends = _with_gaps_closed(ends)
    pieces = _pieces(in_metres, ends, _cuts(in_metres, ends))
    pieces = _without_repeats(_without_points(pieces))

    # A line that was not cut keeps its very coordinates.
    is_cut = pieces.pop("is_cut").to_numpy()
    in_degrees = lines[pieces.part]
    in_degrees[is_cut] = shapely.transform(
        pieces.line.to_numpy()[is_cut], lambda metres: metres / m_per_degree
    )
    return pieces.assign(line=in_degrees).reset_index(drop=True)


def local_scale(lines: np.ndarray) -> np.ndarray:
    """Return the metres in a degree of longitude and of latitude, at the lines' middle latitude."""
    import pyproj
    import shapely

    _, south, _, north = shapely.total_bounds(lines)
    m_per_degree = np.radians(pyproj.Geod(ellps="WGS84").a)
    return m_per_degree * np.array([np.cos(np.radians((south + north) / 2)), 1])


def _ends(lines: np.ndarray, tolerance_m: float) -> _Ends:
    """Return the ends of lines in metres. Those that coincide share a node."""
    import shapely
    from scipy.spatial import KDTree

    points = np.concatenate([shapely.get_point(lines, 0), shapely.get_point(lines, -1)])
    xy_m = shapely.get_coordinates(points)
    pairs = KDTree(xy_m).query_pairs(_COINCIDENT_M, output_type="ndarray")
    max_gap_m = np.minimum(tolerance_m, _MAX_GAP_OVER_LENGTH * shapely.length(lines))
    return _Ends(xy_m, _groups(len(xy_m), *pairs.T), np.tile(max_gap_m, 2))


def _groups(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the group of each of `count` things, where each `first` is one with its `second`."""
    from scipy import sparse

    links = sparse.coo_array((np.ones(len(first)), (first, second)), (count, count))
    return sparse.csgraph.connected_components(links, directed=False)[1]


def _is_loose(ends: _Ends) -> np.ndarray:
    """Return whether each end is at a node where lines only start, or only end."""
    start_nodes, end_nodes = ends.node.reshape(2, -1)
    return np.concatenate([~np.isin(start_nodes, end_nodes), ~np.isin(end_nodes, start_nodes)])


def _with_gaps_closed(ends: _Ends) -> _Ends:
    """Merge the loose nodes that are near each other."""
    from scipy.spatial import KDTree

    loose = np.flatnonzero(_is_loose(ends))
    near = KDTree(ends.xy_m[loose]).query_pairs(ends.max_gap_m.max(), output_type="ndarray")
    first, second = loose[near].T
    gap_m = np.linalg.norm(ends.xy_m[first] - ends.xy_m[second], axis=1)
    is_joined = gap_m <= np.minimum(ends.max_gap_m[first], ends.max_gap_m[second])

    merged = _groups(len(ends.node), ends.node[first[is_joined]], ends.node[second[is_joined]])
    return ends._replace(node=merged[ends.node])


def _cuts(lines: np.ndarray, ends: _Ends) -> pd.DataFrame:
    """Return where nodes meet other lines: the `node`, the line's `part`, and `along_m` it."""
    import shapely

    points = shapely.points(ends.xy_m)
    radius_m = np.maximum(_is_loose(ends) * ends.max_gap_m, _COINCIDENT_M)
    stretches = _short_stretches(lines)
    end, row = shapely.STRtree(stretches.line.to_numpy()).query(points, "dwithin", radius_m)
    near = stretches.iloc[row]
    is_own_line = (ends.node.reshape(2, -1)[:, near.part] == ends.node[end]).any(axis=0)
    end = end[~is_own_line]
    near = near[~is_own_line]
    part = near.part.to_numpy()

    # A node that is as near to a line's end as to its middle, give or take the gap, joins the end.
    gap_m = shapely.distance(points[end], near.line.to_numpy())
    along_m = near.top_m.to_numpy() + shapely.line_locate_point(near.line.to_numpy(), points[end])
    length_m = shapely.length(lines)[part]
    nearer_end_m = np.where(along_m < length_m / 2, 0, length_m)
    is_at_end = abs(along_m - nearer_end_m) <= radius_m[end]
    along_m = np.where(is_at_end, nearer_end_m, along_m)

    cuts = pd.DataFrame({"node": ends.node[end], "part": part, "along_m": along_m, "gap_m": gap_m})
    is_nearest = cuts.gap_m <= cuts.groupby("node").gap_m.transform("min") + _COINCIDENT_M
    cuts = cuts[is_nearest].sort_values("gap_m")
    return cuts.drop_duplicates(["node", "part"]).drop(columns="gap_m")


def _short_stretches(lines: np.ndarray) -> pd.DataFrame:
    """Return the lines in stretches of few vertices, each with its `part` and its `top_m` on that.

    Otherwise every tributary of a river that is one long line would be measured against all of it.
    """
    import shapely

    counts = 1 + shapely.get_num_points(lines) // _STRETCH_VERTICES
    part = np.repeat(np.arange(len(lines)), counts)
    shapes = lines[part]
    top_m = np.zeros(len(part))
    for long_part in np.flatnonzero(counts > 1):
        rows = slice(*np.searchsorted(part, [long_part, long_part + 1]))
        edges_m = np.linspace(0, lines[long_part].length, counts[long_part] + 1)
        shapes[rows] = _substrings(lines[long_part], edges_m[:-1], edges_m[1:])
        top_m[rows] = edges_m[:-1]
    return pd.DataFrame({"part": part, "top_m": top_m, "line": shapes})


def _pieces(lines: np.ndarray, ends: _Ends, cuts: pd.DataFrame) -> pd.DataFrame:
    """Return the stretch of each line from each node on it to the next."""
    import shapely

    length_m = shapely.length(lines)
    start_nodes, end_nodes = ends.node.reshape(2, -1)
    parts = np.arange(len(lines))
    starts = pd.DataFrame({"node": start_nodes, "part": parts, "along_m": 0.0})
    stops = pd.DataFrame({"node": end_nodes, "part": parts, "along_m": length_m})
    marks = pd.concat([starts, cuts, stops], ignore_index=True).sort_values(["part", "along_m"])

    part = marks.part.to_numpy()
    node = marks.node.to_numpy()
    along_m = marks.along_m.to_numpy()
    top = np.flatnonzero(part[:-1] == part[1:])
    piece_m = along_m[top + 1] - along_m[top]
    pieces = pd.DataFrame({"part": part[top], "start": node[top], "end": node[top + 1]})
    is_cut = piece_m < length_m[pieces.part]

    shapes = lines[pieces.part]
    for cut_part, rows in pieces[is_cut].groupby("part").groups.items():
        shapes[rows] = _substrings(lines[cut_part], along_m[top[rows]], along_m[top[rows] + 1])
    return pieces.assign(line=shapes, length_m=piece_m, is_cut=is_cut)


def _substrings(line: object, from_m: np.ndarray, to_m: np.ndarray) -> np.ndarray:
    """Return stretches of one line. Shapely's `substring` would walk the whole line for each."""
    import shapely

    xy_m = shapely.get_coordinates(line)
    vertex_m = np.append(0, np.linalg.norm(np.diff(xy_m, axis=0), axis=1).cumsum())
    firsts = np.searchsorted(vertex_m, from_m, side="right")
    stops = np.searchsorted(vertex_m, to_m)
    along_m = [
        np.concatenate([[top_m], vertex_m[first:stop], [bottom_m]])
        for top_m, first, stop, bottom_m in zip(from_m, firsts, stops, to_m, strict=True)
    ]
    stretch = np.repeat(np.arange(len(along_m)), list(map(len, along_m)))
    x_m, y_m = (np.interp(np.concatenate(along_m), vertex_m, values) for values in xy_m.T)
    return shapely.linestrings(x_m, y_m, indices=stretch)


def _without_points(pieces: pd.DataFrame) -> pd.DataFrame:
    """Drop each piece that has no length, and make one node of its two."""
    is_point = (pieces.length_m <= _COINCIDENT_M).to_numpy()
    nodes = pieces[["start", "end"]].to_numpy()
    merged = _groups(nodes.max() + 1, *nodes[is_point].T)
    return pieces.assign(start=merged[pieces.start], end=merged[pieces.end])[~is_point]


def _without_repeats(pieces: pd.DataFrame) -> pd.DataFrame:
    """Drop each piece that has the nodes and the middle of an earlier one, either way round."""
    import shapely

    nodes = pd.DataFrame(np.sort(pieces[["start", "end"]], axis=1), pieces.index)
    parallel = nodes[nodes.duplicated(keep=False)]
    repeats = []
    for rows in parallel.groupby([0, 1]).groups.values():
        middles = shapely.line_interpolate_point(pieces.line[rows].to_numpy(), 0.5, normalized=True)
        is_same = shapely.distance(middles[:, None], middles) <= _COINCIDENT_M
        repeats += rows[np.tril(is_same, -1).any(axis=1)].tolist()
    return pieces.drop(index=repeats, columns="length_m")
