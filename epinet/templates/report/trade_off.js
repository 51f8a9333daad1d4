// A comparison's chart of harm against cost. Each point has its mean, and then its middle 90%.

/** An axis that is logarithmic if the values differ more than thirtyfold. */
function axisFor(values, from, to) {
  const [least, most] = [smallest(values), largest(values)];
  const isLog = least > 0 && most > 30 * least;
  const scaled = isLog ? Math.log10 : (value) => value;
  const margin = 0.08 * (scaled(most) - scaled(least) || most || 1);
  const low = isLog ? scaled(least) - margin : Math.max(least - margin, 0);
  const high = scaled(most) + margin;
  const powers = Array.from({ length: isLog ? Math.ceil(high) - Math.floor(low) + 1 : 0 }, (_, n) => 10 ** (Math.floor(low) + n));
  const logTicks = powers.flatMap((power) => (high - low > 3 ? [power] : [power, 3 * power]));
  return {
    isLog,
    at: (value) => from + ((to - from) * (scaled(value) - low)) / (high - low),
    ticks: isLog ? logTicks.filter((value) => scaled(value) >= low && scaled(value) <= high) : ticks(low, high, Math.min(Math.abs(to - from) / 60, 7)),
  };
}

function drawTradeOff(section, data) {
  const figure = section.querySelector("figure");
  const tickText = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 5 }).format;
  drawAtItsWidth(section, () => {
    figure.replaceChildren();
    const width = figure.clientWidth || 600;
    const [left, right, top, bottom] = [50, width - 12, 28, Math.min(0.85 * width, 340)];
    const svg = add(figure, "svg", { viewBox: `0 0 ${width} ${bottom + 42}`, role: "img", "aria-label": `${data.y.title} against ${data.x.title}` });
    const cost = (value) => value * data.x.factor;
    const x = axisFor([...data.points.flatMap((point) => point.x), ...data.front.map(([value]) => value)].map(cost), left, right);
    const y = axisFor([...data.points.flatMap((point) => point.y), ...data.front.map(([, value]) => value)], bottom, top);
    for (const value of x.ticks) {
      add(svg, "path", { d: `M${x.at(value)} ${top}V${bottom}`, stroke: "#e6e6e6" });
      add(svg, "text", { x: x.at(value), y: bottom + 16, "text-anchor": "middle" }, tickText(value));
    }
    for (const value of y.ticks) {
      add(svg, "path", { d: `M${left} ${y.at(value)}H${right}`, stroke: "#e6e6e6" });
      add(svg, "text", { x: left - 5, y: y.at(value) + 4, "text-anchor": "end" }, tickText(value));
    }
    const titled = (axis, title) => title + (axis.isLog ? ", log scale" : "");
    add(svg, "text", { class: "title", x: 0, y: 14 }, titled(y, data.y.title));
    add(svg, "text", { class: "title", x: right, y: bottom + 36, "text-anchor": "end" }, titled(x, data.x.title));
    const front = data.front.map(([a, b]) => `${x.at(cost(a))},${y.at(b)}`);
    add(svg, "polyline", { points: front.join(" "), fill: "none", stroke: "#333" });
    add(svg, "path", { d: front.map((spot) => `M${spot}h0`).join(""), stroke: "#333", "stroke-width": 6, "stroke-linecap": "round" });
    data.points.forEach((point, n) => {
      const [[cx, x1, x2], [cy, y1, y2]] = [point.x.map(cost).map(x.at), point.y.map(y.at)];
      const mark = add(svg, "g", { class: "point" });
      add(mark, "title", {}, `${point.name}\n${data.y.title}: ${threeDigits(point.y[0])}\n${data.x.title}: ${compact(cost(point.x[0]))}`);
      add(mark, "path", { d: `M${x1} ${cy}H${x2}M${cx} ${y1}V${y2}`, stroke: point.colour, "stroke-width": 2 });
      add(mark, "circle", { cx, cy, r: 5, fill: point.colour });
      add(mark, "text", { class: "halo title", x: cx + 7, y: cy - 7 }, n + 1);
    });
    legend(figure, [...data.points.map((point, n) => [point.colour, `${n + 1}. ${point.name}`]), ...(front.length ? [["#333", "The best that the search found"]] : [])]);
    add(figure, "figcaption", { class: "quiet" }, "Lower and further left is better. Dots are means, and bars span the middle 90% of members.");
  });
}
