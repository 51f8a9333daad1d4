// The maps of a run or an outlook, and the calendar of a measure.

// Both scales darken steadily, so they read without colour vision and in grey print.
const SEVERITY = ["#fff7dc", "#fed98e", "#fe9929", "#cc4c02", "#5c1a02"];
const LOCKDOWN = ["#f7fbff", "#c6dbef", "#6baed6", "#2171b5", "#08306b"];
const UNKNOWN = "#e3e3e3";
const LEVELS = { title: "Lockdown level", percent: true, steps: [0.125, 0.375, 0.625, 0.875] };
const MOST_NAMES = 80;

// The margin is for the rounding of packed values.
const shade = (scale, value) => scale.steps.filter((step) => value > 1.0002 * step).length;

function levelLegend(parent) {
  legend(parent, LOCKDOWN.map((colour, n) => [colour, ["Lifted", "25%", "50%", "75%", "In full"][n]]));
}

/** One map. It gives the function that brings it up to date. */
function drawMap(box, data, scale, colours, choose) {
  const figure = add(box, "figure");
  add(figure, "figcaption", { class: "title" }, scale.title);
  const { paths, dots, insets, width, height } = data.map;
  const svg = add(figure, "svg", { role: "img", "aria-label": `Map: ${scale.title}`, class: paths.length > 300 ? "crowded" : "" });
  add(svg, "path", { d: insets, class: "inset" });
  const links = (data.links?.ends ?? []).map(([a, b]) => add(svg, "line", { x1: dots[a].x, y1: dots[a].y, x2: dots[b].x, y2: dots[b].y }));
  const layer = add(svg, "g");
  const all = paths.map((d) => add(layer, "path", { d, fill: "none" }));
  const bySize = Object.keys(dots).sort((a, b) => dots[b].radius - dots[a].radius);
  layer.append(...bySize.map((n) => all[n])); // Small dots lie on top.
  const shapes = data.shapes.map((n) => all[n]);
  const titles = [...shapes, ...links].map((shape) => add(shape, "title"));
  shapes.forEach((shape, column) => shape.addEventListener("click", () => choose(column)));
  const chosen = add(svg, "path", { class: "chosen" });
  const names = add(svg, "g", { class: "names" });
  const bounds = scale.steps.map((step) => written(scale, step));
  if (scale === LEVELS) levelLegend(figure);
  else legend(figure, colours.map((colour, n) => [colour, n < bounds.length ? `to ${bounds[n]}` : `over ${bounds.at(-1)}`]));
  const busiest = largest((data.links?.people ?? []).map(largest));

  return ({ values, travellers, column, zoom }) => {
    const spot = shapes[column ?? 0].getBBox();
    const origin = (start, size, whole) => Math.min(Math.max(start + size / 2 - whole / zoom / 2, 0), whole - whole / zoom);
    const view = { x: origin(spot.x, spot.width, width), y: origin(spot.y, spot.height, height), width: width / zoom, height: height / zoom };
    svg.setAttribute("viewBox", Object.values(view).join(" "));
    chosen.setAttribute("d", shapes[column]?.getAttribute("d") ?? "");
    shapes.forEach((shape, n) => {
      shape.setAttribute("fill", isNaN(values[n]) ? UNKNOWN : colours[shade(scale, values[n])]);
      titles[n].textContent = `${data.names[n]}: ${isNaN(values[n]) ? "not known" : written(scale, values[n])}`;
    });
    links.forEach((link, n) => {
      link.setAttribute("stroke-width", (9 * Math.sqrt(travellers[n] / busiest) || 0).toFixed(2));
      titles[shapes.length + n].textContent = `${data.links.ends[n].map((end) => dots[end].name).join(" and ")}: ${threeDigits(travellers[n])} travellers`;
    });
    nameDots(names, bySize.map((n) => dots[n]), view, 11 / (svg.getScreenCTM()?.a || 0.5));
  };
}

/** Name the largest regions first, and leave out a name that has no room until the map is zoomed. */
function nameDots(layer, dots, view, size) {
  layer.replaceChildren();
  const taken = [];
  const overlap = (a, b) => a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height;
  for (const { x, y, radius, name } of dots) {
    if (taken.length === MOST_NAMES) break;
    if (!overlap({ x, y, width: 0, height: 0 }, view)) continue;
    const text = name.length > 22 ? `${name.slice(0, 21)}…` : name;
    const width = 0.58 * size * text.length;
    const left = Math.min(Math.max(x - width / 2, view.x), view.x + view.width - width);
    const places = [y + radius, y - radius - 1.15 * size].map((top) => ({ x: left, y: top, width, height: 1.15 * size }));
    const place = places.find((box) => !taken.some((other) => overlap(box, other)));
    if (!place) continue;
    taken.push(place);
    add(layer, "text", { x: left + width / 2, y: place.y + 0.9 * size, style: `font-size:${size}px;stroke-width:${size / 4}px` }, text);
  }
}

/** `levels` has a list of each region's, by day. */
function drawCalendar(box, names, days, levels, caption) {
  box.replaceChildren();
  const figure = add(box, "figure");
  const total = names.map((_, column) => levels[column].reduce((sum, level) => sum + level));
  const order = names.map((_, column) => column).sort((a, b) => total[b] - total[a]);
  const named = order.length <= 60;
  const [left, height] = named ? [130, 16 * order.length] : [30, 420];
  const { svg, right } = timeFrame(figure, "Level by region and day", days[0], days.at(-1), height, left);
  const canvas = Object.assign(document.createElement("canvas"), { width: 1200, height: Math.min(order.length, 420) });
  const context = canvas.getContext("2d");
  const across = (d) => Math.round((1200 * (days[d] - days[0])) / (days.at(-1) - days[0]));
  for (let row = 0; row < canvas.height; row++) {
    const column = order[Math.floor((row * order.length) / canvas.height)];
    for (let d = 0; d < days.length - 1; d++) {
      context.fillStyle = LOCKDOWN[shade(LEVELS, levels[column][d])];
      context.fillRect(across(d), row, across(d + 1) - across(d), 1);
    }
    const name = names[column];
    if (named) add(svg, "text", { x: left - 5, y: 18 + 16 * row, "text-anchor": "end" }, name.length > 17 ? `${name.slice(0, 16)}…` : name);
  }
  add(svg, "image", { x: left, y: 6, width: right - left, height, href: canvas.toDataURL(), preserveAspectRatio: "none" });
  levelLegend(figure);
  add(figure, "figcaption", { class: "quiet" }, `${caption} The regions that had it longest are at the top.`);
}
