// Charts over time, which show their values under the pointer or the arrow keys.

const LOCKED = "#e4e4e4";
const CHART_HEIGHT = 190;

/** Round numbers from `low` to `high`, about so many of them. */
function ticks(low, high, count) {
  const size = 10 ** Math.floor(Math.log10((high - low) / count));
  const step = [1, 2, 5, 10].find((factor) => (high - low) / (factor * size) <= count) * size;
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step || 0);
}

/** An empty chart as wide as its figure, with the days from `first` to `last` along the bottom. */
function timeFrame(figure, label, first, last, height, left) {
  const width = figure.clientWidth || 600;
  const svg = add(figure, "svg", { viewBox: `0 0 ${width} ${height + 28}`, role: "img", "aria-label": label });
  const span = Math.max(last - first, 1);
  const right = width - 8;
  const x = (day) => left + ((right - left) * (day - first)) / span;
  let days = Array.from({ length: span + 1 }, (_, n) => first + n);
  if (span > 90) days = days.filter((day) => new Date(day * DAY).getUTCDate() === 1);
  const every = Math.ceil((days.length * 70) / (width - left));
  const parts = span > 90 ? { month: "short", year: "numeric" } : { day: "numeric", month: "short" };
  for (const day of days.filter((day, n) => n % every === 0 && x(day) < width - 30)) {
    add(svg, "path", { d: `M${x(day)} ${height + 6}v4`, stroke: "#444" });
    add(svg, "text", { x: x(day), y: height + 23, "text-anchor": "middle" }, dateText(day, parts));
  }
  return { svg, x, left, right, width };
}

/**
 * A chart has a `title`, a `caption`, `lines`, level `marks`, and perhaps a `top` and `shading`.
 * A line has `days` and `values`, and perhaps a `band` and a `core`: each its low and high edge.
 */
function drawChart(figure, chart) {
  const { lines, marks = [], shading } = chart;
  add(figure, "figcaption", { class: "title" }, chart.title);
  const keys = new Map(lines.map((line) => [line.label, line.colour]));
  legend(figure, [...[...keys].map(([label, colour]) => [colour, label]), ...(shading ? [[LOCKED, "Lockdown"]] : [])]);
  const days = [...new Set(lines.flatMap((line) => line.days))].sort((a, b) => a - b);
  const [first, last] = chart.span ?? [days[0], days.at(-1)];
  const frame = timeFrame(figure, chart.title, first, last, CHART_HEIGHT, 44);
  const { svg, x, left, right } = frame;
  const heights = [...lines.flatMap((line) => [line.values, ...(line.band ?? [])].flat()), ...marks.map((mark) => mark.value), 0];
  const top = chart.top ?? (1.08 * largest(heights) || 1);
  const bottom = chart.top ? 0 : 1.08 * smallest(heights);
  const y = (value) => 6 + (CHART_HEIGHT * (top - value)) / (top - bottom);

  if (shading) drawShading(svg, shading, x);
  for (const value of ticks(bottom, top, 5)) {
    add(svg, "path", { d: `M${left} ${y(value)}H${right}`, stroke: "#000", opacity: value ? 0.1 : 0.6 });
    add(svg, "text", { x: left - 4, y: y(value) + 4, "text-anchor": "end" }, chart.percent ? `${compact(100 * value)}%` : compact(value));
  }
  const plot = add(svg, "svg", { y: 2, height: CHART_HEIGHT + 8, width: frame.width, viewBox: `0 2 ${frame.width} ${CHART_HEIGHT + 8}` });
  for (const line of lines) drawLine(plot, line, x, y, top);
  marks.forEach(({ label, colour, value }, n) => {
    add(svg, "path", { class: "mark", d: `M${left} ${y(value)}H${right}`, stroke: colour, "stroke-dasharray": "5 3" });
    const below = n > 0 ? y(value) < CHART_HEIGHT - 10 : y(value) < 20;
    const text = label && `${label}: ${written(chart, value)}`;
    add(svg, "text", { class: "halo", x: right - 3, y: y(value) + (below ? 14 : -4), "text-anchor": "end" }, text);
  });
  if (chart.caption) add(figure, "p", { class: "quiet" }, chart.caption);
  showValues(figure, frame, chart, days);
}

function drawShading(svg, { days, levels }, x) {
  let from = 0;
  for (let d = 1; d < days.length; d++) {
    if (d < days.length - 1 && Math.abs(levels[d] - levels[from]) < 0.01) continue;
    const box = { x: x(days[from]), y: 6, width: x(days[d]) - x(days[from]), height: CHART_HEIGHT };
    if (levels[from] > 0.01) add(svg, "rect", { ...box, class: "locked", fill: LOCKED, opacity: levels[from].toFixed(2), "shape-rendering": "crispEdges" });
    from = d;
  }
}

function drawLine(svg, line, x, y, top) {
  const { days, values, colour } = line;
  const point = (each, d) => `${x(days[d]).toFixed(1)},${y(each[d]).toFixed(1)}`;
  const known = days.map((_, d) => d).filter((d) => !isNaN(values[d]));
  for (const [low, high] of [line.band, line.core].filter(Boolean)) {
    const edge = known.filter((d) => !isNaN(low[d] + high[d]));
    const around = [...edge.map((d) => point(high, d)), ...edge.reverse().map((d) => point(low, d))];
    add(svg, "polygon", { points: around.join(" "), fill: colour, stroke: edge.length > 1 ? "none" : colour, "stroke-width": 7, opacity: 0.22 });
  }
  if (line.dots || known.length === 1) {
    // A count that is off the chart is marked at its edge.
    const spots = known.map((d) => `M${x(days[d]).toFixed(1)},${y(Math.min(Math.max(values[d], 0), top)).toFixed(1)}h0`);
    add(svg, "path", { d: spots.join(""), stroke: colour, "stroke-width": known.length > 60 ? 3 : 5, "stroke-linecap": "round" });
  } else {
    const course = known.map((d, n) => `${known[n - 1] === d - 1 ? "L" : "M"}${point(values, d)}`);
    add(svg, "path", { d: course.join(""), fill: "none", stroke: colour, "stroke-width": 1.8 });
  }
}

function showValues(figure, { svg, x, width }, chart, days) {
  const rule = add(svg, "path", { stroke: "#222", "pointer-events": "none" });
  const box = add(figure, "output", { class: "values" });
  let shown = -1;
  function show(n) {
    shown = Math.min(Math.max(n, 0), days.length - 1);
    const day = days[shown];
    rule.setAttribute("d", `M${x(day)} 6v${CHART_HEIGHT}`);
    box.replaceChildren();
    box.classList.toggle("left", x(day) > width / 2);
    add(box, "strong", {}, dateText(day));
    for (const line of chart.lines) {
      const d = line.days.lastIndexOf(day);
      if (d < 0 || isNaN(line.values[d])) continue;
      const range = line.band && !isNaN(line.band[0][d]) ? ` (${line.band.map((edge) => written(chart, edge[d])).join(" to ")})` : "";
      add(box, "div", {}, `${line.label}: ${written(chart, line.values[d])}${range}`);
    }
    if (chart.shading) add(box, "div", {}, `Lockdown: ${percentage(chart.shading.levels[chart.shading.days.indexOf(day)])}`);
  }
  function hide() {
    rule.removeAttribute("d");
    box.replaceChildren();
  }
  function point(event) {
    const { left, width: drawn } = svg.getBoundingClientRect();
    const away = days.map((day) => Math.abs(x(day) - ((event.clientX - left) * width) / drawn));
    show(away.indexOf(smallest(away)));
  }
  svg.setAttribute("tabindex", 0);
  for (const kind of ["pointermove", "pointerdown"]) svg.addEventListener(kind, point);
  svg.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && hide());
  svg.addEventListener("blur", hide);
  svg.addEventListener("keydown", (event) => {
    const next = { ArrowLeft: shown - 1, ArrowRight: shown + 1, Home: 0, End: days.length }[event.key];
    if (next === undefined) return;
    event.preventDefault();
    show(next);
  });
}

function drawCharts(box, charts) {
  box.replaceChildren();
  // All figures come first, since the grid decides their width by their number.
  charts.map(() => add(box, "figure")).forEach((figure, n) => drawChart(figure, charts[n]));
}
