// Builds each map from the JSON that _zoomable.py wrote. BokehJS draws it, zooms it and shows what is
// under the pointer. The rest of this file writes names where they fit, and finds one.
const MOST_NAMES = 60;
const SIDES = [[1, 1], [-1, 1], [1, -1], [-1, -1], [1, 0], [-1, 0], [0, 1], [0, -1]];
const ruler = Object.assign(document.createElement("canvas").getContext("2d"), { font: "12px helvetica" });

const make = (type, attributes = {}) => new Bokeh.Models[type](attributes);
const field = (name) => ({ field: name });

function addGlyphs(plot, source, type, look, options = {}) {
  const renderer = make("GlyphRenderer", { data_source: source, glyph: make(type, look), ...options });
  plot.add_renderers(renderer);
  return renderer;
}

function addPointer(plot, renderer, side) {
  const tooltips = '<div class="tip" style="white-space: pre-line">@about</div>';
  const options = { tooltips, attachment: side, limit: 1, line_policy: "interp", visible: false };
  plot.add_tools(make("HoverTool", { renderers: [renderer], ...options }));
}

function emptyPlot(data) {
  const wheel = make("WheelZoomTool");
  const box = make("BoxZoomTool", { match_aspect: true });
  const tools = [make("PanTool"), wheel, box, make("ZoomInTool"), make("ZoomOutTool"), make("ResetTool")];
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

// Returns the plot and its four tables. `ring` holds the place that was found, and `names` the names in view.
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
  const stroke = { xs: field("xs"), ys: field("ys"), line_color: colour, line_width: size, line_cap: "round" };
  addPointer(plot, addGlyphs(plot, lines, "MultiLine", stroke), "below");
  addPointer(plot, addGlyphs(plot, points, "Scatter", { ...at, size, fill_color: colour, line_color: colour }), "above");

  const marked = make("CDSView", { filter: make("BooleanFilter", { booleans: data.points.is_marked }) });
  addGlyphs(plot, points, "Scatter", { ...at, size, fill_color: null, line_color: "black" }, { view: marked });
  addGlyphs(plot, ring, "Scatter", { ...at, size: 22, fill_color: null, line_color: data.ringColour, line_width: 2 });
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

function writeNames(plot, points, names, found) {
  const { x_range: across, y_range: up, inner_width: width, inner_height: height } = plot;
  const all = points.name.map((name, i) => ({ name, x: points.x[i], y: points.y[i], isMarked: points.is_marked[i] }));
  const inView = [...found, ...all]
    .map((p) => ({
      ...p,
      left: (width * (p.x - across.start)) / (across.end - across.start),
      bottom: (height * (p.y - up.start)) / (up.end - up.start),
    }))
    .filter((p) => p.left > 0 && p.left < width && p.bottom > 0 && p.bottom < height)
    .filter((p) => p.isFound || !found.some((other) => other.name === p.name));
  const marked = inView.filter((p) => p.isMarked);
  const wanted = inView.length > MOST_NAMES ? marked : [...marked, ...inView.filter((p) => !p.isMarked)];
  const taken = wanted.map((p) => [p.left, p.bottom, 6, 6]);
  const isFree = ([x, y, w, h]) =>
    x > w && x < width - w && y > h && y < height - h &&
    taken.every(([a, b, c, d]) => Math.abs(a - x) >= c + w || Math.abs(b - y) >= d + h);
  const data = { x: [], y: [], text: [], dx: [], dy: [] };
  for (const p of wanted.slice(0, 3 * MOST_NAMES)) {
    const [w, h] = [ruler.measureText(p.name).width / 2 + 2, 7];
    const box = SIDES.map(([x, y]) => [p.left + x * (w + 6.5), p.bottom + y * (h + 6.5), w, h]).find(isFree);
    if (!box) continue;
    taken.push(box);
    const row = { x: p.x, y: p.y, text: p.name, dx: box[0] - p.left, dy: box[1] - p.bottom };
    for (const column in data) data[column].push(row[column]);
  }
  names.data = data;
}

function find(wanted, points, lines) {
  const tests = [(name) => name === wanted, (name) => name.toLowerCase() === wanted.toLowerCase()];
  for (const test of [...tests, (name) => name.toLowerCase().includes(wanted.toLowerCase())]) {
    let i = points.name.findIndex(test);
    if (i >= 0) return { name: points.name[i], about: points.about[i], x: points.x[i], y: points.y[i] };
    i = lines.name.findIndex(test);
    const middle = (along) => (along[(along.length - 1) >> 1] + along[along.length >> 1]) / 2;
    if (i >= 0) return { name: lines.name[i], about: lines.about[i], x: middle(lines.xs[i]), y: middle(lines.ys[i]) };
  }
}

async function enliven(map) {
  map.classList.add("live");
  const { plot, lines, points, ring, names } = buildPlot(JSON.parse(map.querySelector("script").textContent));
  await show(plot, map.querySelector(".canvas"));
  const ranges = [plot.x_range, plot.y_range];
  let found = [], whole, timer;
  const rewrite = () => {
    clearTimeout(timer);
    timer = setTimeout(() => {
      whole ??= ranges.map((range) => range.end - range.start);
      writeNames(plot, points.data, names, found);
      map.classList.add("ready");
    }, 80);
  };
  for (const range of ranges) range.change.connect(rewrite);
  rewrite();

  map.querySelector("form").addEventListener("submit", (event) => {
    event.preventDefault();
    const wanted = map.querySelector("input").value.trim();
    const place = wanted && find(wanted, points.data, lines.data);
    map.querySelector("output").textContent = place ? place.about.replaceAll("\n", " · ") : `Nothing is named ${wanted}.`;
    found = place ? [{ ...place, isMarked: true, isFound: true }] : [];
    ring.data = { x: found.map((p) => p.x), y: found.map((p) => p.y) };
    if (!place) return;
    const closer = Math.max(1.5, Math.sqrt(lines.data.name.length) / 3);
    [place.x, place.y].forEach((centre, k) => {
      ranges[k].have_updated_interactively = true; // or Bokeh would fit it to the data again
      ranges[k].setv({ start: centre - whole[k] / closer / 2, end: centre + whole[k] / closer / 2 });
    });
  });
}

Bokeh.set_log_level("warn");
for (const map of document.querySelectorAll(".map")) {
  enliven(map).catch((error) => {
    map.classList.remove("live");
    throw error;
  });
}
