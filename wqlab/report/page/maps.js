// Bokeh draws each map, zooms it and shows what is under the pointer. This writes names where they fit, and finds one.
const MOST_NAMES = 60;
const SIDES = [[1, 1], [-1, 1], [1, -1], [-1, -1], [1, 0], [-1, 0], [0, 1], [0, -1]];
const ruler = Object.assign(document.createElement("canvas").getContext("2d"), { font: "12px helvetica" });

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
  const views = await Bokeh.embed.embed_item(JSON.parse(map.querySelector("script").textContent), map.querySelector(".canvas"));
  const plot = views.roots[0].model;
  const [points, lines, names, ring] = ["points", "lines", "names", "ring"].map((name) => plot.document.get_model_by_name(name));
  await views.roots[0].ready;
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

for (const map of document.querySelectorAll(".map")) {
  enliven(map).catch((error) => {
    map.classList.remove("live");
    throw error;
  });
}
