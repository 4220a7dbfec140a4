// Builds each map from the JSON that _zoomable.py wrote. BokehJS draws it, zooms it and shows
// tooltips. The rest of this file writes names where they fit, and finds a feature by its name.
// If any of it fails, the page keeps the map's picture.

// With more points in view than this, only the marked ones are named.
const MAX_NAMES = 60;
const MAX_MARKED_NAMES = 3 * MAX_NAMES;

// Where a name may stand around its point, as [x, y], with the best first.
const DIRECTIONS = [[1, 1], [-1, 1], [1, -1], [-1, -1], [1, 0], [-1, 0], [0, 1], [0, -1]];

// Sizes on the screen, in pixels.
const MARKER_RADIUS = 6;
const NAME_GAP = 6.5;
const NAME_PADDING = 2;
const NAME_HALF_HEIGHT = 7;

// The names are placed again once the view has been still for this long.
const SETTLING_MS = 80;

const textRuler = document.createElement("canvas").getContext("2d");
textRuler.font = "12px helvetica";

const make = (type, attributes = {}) => new Bokeh.Models[type](attributes);
const field = (name) => ({ field: name });

function addGlyphs(plot, source, type, style, options = {}) {
  const glyph = make(type, style);
  const renderer = make("GlyphRenderer", { data_source: source, glyph, ...options });
  plot.add_renderers(renderer);
  return renderer;
}

function addTooltips(plot, renderer, side) {
  const hover = make("HoverTool", {
    renderers: [renderer],
    tooltips: '<div class="tip" style="white-space: pre-line">@about</div>',
    attachment: side,
    limit: 1,
    line_policy: "interp",
    visible: false,
  });
  plot.add_tools(hover);
}

function emptyPlot(data) {
  const wheel = make("WheelZoomTool");
  const tools = [
    make("PanTool"),
    wheel,
    make("BoxZoomTool", { match_aspect: true }),
    make("ZoomInTool"),
    make("ZoomOutTool"),
    make("ResetTool"),
  ];
  const plot = make("Plot", {
    name: "plot",
    sizing_mode: "stretch_both",
    match_aspect: data.aspect !== null,
    aspect_scale: 1 / (data.aspect ?? 1),
    x_range: make("DataRange1d", { flipped: data.isMirrored, range_padding: 0.15 }),
    y_range: make("DataRange1d", { range_padding: 0.15 }),
    toolbar: make("Toolbar", { tools, active_scroll: wheel, logo: null }),
  });
  if (data.xLabel) {
    // As a PlainText, a stream's name is never taken for mathematics.
    const axis = make("LinearAxis", { axis_label: make("PlainText", { text: data.xLabel }) });
    plot.add_layout(axis, "below");
    plot.add_layout(make("Grid", { axis, dimension: 0 }));
  }
  return plot;
}

// Returns the plot and its four tables. `ring` holds the result of a search, and `names` the names
// in view.
function buildPlot(data) {
  const table = (name, columns) => make("ColumnDataSource", { name, data: columns });
  const lines = table("lines", data.lines);
  const points = table("points", data.points);
  const ring = table("ring", { x: [], y: [] });
  const names = table("names", { x: [], y: [], text: [], dx: [], dy: [] });

  const plot = emptyPlot(data);
  const at = { x: field("x"), y: field("y") };
  const colour = field("colour");
  const size = field("size");

  const path = { xs: field("xs"), ys: field("ys") };
  const lineStyle = { ...path, line_color: colour, line_width: size, line_cap: "round" };
  addTooltips(plot, addGlyphs(plot, lines, "MultiLine", lineStyle), "below");

  const pointStyle = { ...at, size, fill_color: colour, line_color: colour };
  addTooltips(plot, addGlyphs(plot, points, "Scatter", pointStyle), "above");

  const isMarked = make("BooleanFilter", { booleans: data.points.is_marked });
  const outlineStyle = { ...at, size, fill_color: null, line_color: "black" };
  addGlyphs(plot, points, "Scatter", outlineStyle, { view: make("CDSView", { filter: isMarked }) });

  const ringStyle = { size: 22, fill_color: null, line_color: data.ringColour, line_width: 2 };
  addGlyphs(plot, ring, "Scatter", { ...at, ...ringStyle });

  plot.add_layout(
    make("LabelSet", {
      ...at,
      source: names,
      text: field("text"),
      x_offset: field("dx"),
      y_offset: field("dy"),
      text_align: "center",
      text_baseline: "middle",
      text_font_size: "12px",
      text_color: "black",
      background_fill_color: "white",
      background_fill_alpha: 0.8,
    }),
  );
  return { plot, lines, points, ring, names };
}

async function show(plot, element) {
  const { Document } = Bokeh.require("document");
  const page = new Document();
  page.add_root(plot);
  const views = await Bokeh.embed.add_document_standalone(page, element);
  await views.roots[0].ready;
}

// Returns the points within the view, each with its `left` and `bottom` on the screen.
// The result of a search comes first, in place of any other point of its name.
function pointsInView(plot, points, searchResult) {
  let candidates = points.name.map((name, i) => ({
    name,
    x: points.x[i],
    y: points.y[i],
    isMarked: points.is_marked[i],
  }));
  if (searchResult) {
    const others = candidates.filter((point) => point.name !== searchResult.name);
    candidates = [{ ...searchResult, isMarked: true }, ...others];
  }

  const { x_range: xRange, y_range: yRange, inner_width: width, inner_height: height } = plot;
  return candidates
    .map((point) => ({
      ...point,
      left: (width * (point.x - xRange.start)) / (xRange.end - xRange.start),
      bottom: (height * (point.y - yRange.start)) / (yRange.end - yRange.start),
    }))
    .filter(({ left, bottom }) => left > 0 && left < width && bottom > 0 && bottom < height);
}

// A box is its centre on the screen and its half-sizes: { x, y, halfWidth, halfHeight }.
function markerBox(point) {
  return { x: point.left, y: point.bottom, halfWidth: MARKER_RADIUS, halfHeight: MARKER_RADIUS };
}

function candidateBoxes(point) {
  const halfWidth = textRuler.measureText(point.name).width / 2 + NAME_PADDING;
  const halfHeight = NAME_HALF_HEIGHT;
  return DIRECTIONS.map(([across, up]) => ({
    x: point.left + across * (halfWidth + NAME_GAP),
    y: point.bottom + up * (halfHeight + NAME_GAP),
    halfWidth,
    halfHeight,
  }));
}

function isInside(box, plot) {
  const fitsAcross = box.x > box.halfWidth && box.x < plot.inner_width - box.halfWidth;
  const fitsUp = box.y > box.halfHeight && box.y < plot.inner_height - box.halfHeight;
  return fitsAcross && fitsUp;
}

function overlap(first, second) {
  const overlapAcross = Math.abs(first.x - second.x) < first.halfWidth + second.halfWidth;
  const overlapUp = Math.abs(first.y - second.y) < first.halfHeight + second.halfHeight;
  return overlapAcross && overlapUp;
}

// Returns the columns of the table `names`. Each point in turn, with the marked ones first, takes
// the first free box around it. One that has no free box goes without its name.
function placeNames(plot, inView) {
  const marked = inView.filter((point) => point.isMarked);
  const unmarked = inView.filter((point) => !point.isMarked);
  const toName = inView.length > MAX_NAMES ? marked : [...marked, ...unmarked];

  const occupied = toName.map(markerBox);
  const isFree = (box) => isInside(box, plot) && !occupied.some((other) => overlap(box, other));

  const columns = { x: [], y: [], text: [], dx: [], dy: [] };
  for (const point of toName.slice(0, MAX_MARKED_NAMES)) {
    const box = candidateBoxes(point).find(isFree);
    if (!box) continue;
    occupied.push(box);
    columns.x.push(point.x);
    columns.y.push(point.y);
    columns.text.push(point.name);
    columns.dx.push(box.x - point.left);
    columns.dy.push(box.y - point.bottom);
  }
  return columns;
}

// Returns a line's middle vertex, or the mean of the middle two, along one coordinate.
function middle(coordinates) {
  const halfway = (coordinates.length - 1) / 2;
  return (coordinates[Math.floor(halfway)] + coordinates[Math.ceil(halfway)]) / 2;
}

// Returns the feature that best matches a query, or null. An exact match beats one in another
// letter case, which beats part of a name. Among equal matches, a point beats a line.
function findFeature(query, points, lines) {
  const lowerCaseQuery = query.toLowerCase();
  const matchers = [
    (name) => name === query,
    (name) => name.toLowerCase() === lowerCaseQuery,
    (name) => name.toLowerCase().includes(lowerCaseQuery),
  ];
  for (const matches of matchers) {
    const point = points.name.findIndex(matches);
    if (point >= 0) {
      const position = { x: points.x[point], y: points.y[point] };
      return { name: points.name[point], about: points.about[point], ...position };
    }
    const line = lines.name.findIndex(matches);
    if (line >= 0) {
      const position = { x: middle(lines.xs[line]), y: middle(lines.ys[line]) };
      return { name: lines.name[line], about: lines.about[line], ...position };
    }
  }
  return null;
}

function centreRange(range, centre, span) {
  range.have_updated_interactively = true; // or Bokeh would fit it to the data again
  range.setv({ start: centre - span / 2, end: centre + span / 2 });
}

// Replaces the picture of one map on the page by a plot that zooms.
async function makeZoomable(map) {
  map.classList.add("live");
  const data = JSON.parse(map.querySelector("script").textContent);
  const { plot, lines, points, ring, names } = buildPlot(data);
  await show(plot, map.querySelector(".canvas"));

  let searchResult = null;
  let fullSpan; // of the first view, which shows the whole map
  let timer;

  function updateNames() {
    const span = (range) => range.end - range.start;
    fullSpan ??= { x: span(plot.x_range), y: span(plot.y_range) };
    names.data = placeNames(plot, pointsInView(plot, points.data, searchResult));
    map.classList.add("ready");
  }

  function updateNamesSoon() {
    clearTimeout(timer);
    timer = setTimeout(updateNames, SETTLING_MS);
  }

  function search(event) {
    event.preventDefault();
    const query = map.querySelector("input").value.trim();
    const output = map.querySelector("output");
    searchResult = query ? findFeature(query, points.data, lines.data) : null;
    if (!searchResult) {
      output.textContent = `Nothing is named ${query}.`;
      ring.data = { x: [], y: [] };
      return;
    }
    output.textContent = searchResult.about.replaceAll("\n", " · ");
    ring.data = { x: [searchResult.x], y: [searchResult.y] };

    // The more lines a map has, the further it zooms in.
    const zoom = Math.max(1.5, Math.sqrt(lines.data.name.length) / 3);
    centreRange(plot.x_range, searchResult.x, fullSpan.x / zoom);
    centreRange(plot.y_range, searchResult.y, fullSpan.y / zoom);
  }

  plot.x_range.change.connect(updateNamesSoon);
  plot.y_range.change.connect(updateNamesSoon);
  updateNamesSoon();
  map.querySelector("form").addEventListener("submit", search);
}

Bokeh.set_log_level("warn");
for (const map of document.querySelectorAll(".map")) {
  makeZoomable(map).catch((error) => {
    map.classList.remove("live");
    throw error;
  });
}
