// The charts of a fit, a calibration or a backtest, for the area that is chosen.

function exploreStudy(section, data) {
  const [areaPicker, roundPicker, measurePicker] = [".region", ".round", ".measure"].map((selector) => section.querySelector(selector));
  const order = data.areas.map((_, n) => n).sort((a, b) => !!a - !!b || data.areas[a].name.localeCompare(data.areas[b].name));
  for (const n of order) add(areaPicker, "option", { value: n }, data.areas[n].name);

  function isShown(line) {
    if (line.round === undefined) return true;
    return roundPicker.value === "" ? (data.rounds.length - 1 - line.round) % data.every === 0 : line.round === +roundPicker.value;
  }

  const { outlook } = data;
  const maps = (outlook?.scales ?? []).map((scale) => drawMap(section.querySelector(".maps"), outlook, scale, SEVERITY, choose));

  function choose(region) {
    if (outlook.areas[region] === null) return;
    areaPicker.value = outlook.areas[region];
    draw();
  }

  function draw() {
    const region = outlook?.areas.indexOf(+areaPicker.value);
    maps.forEach((update, n) => update({ values: outlook.scales[n].values, column: region < 0 ? undefined : region, zoom: 1 }));
    if (data.measures) {
      const { measure, names, days, levels } = data.measures[measurePicker?.value ?? 0];
      drawCalendar(section.querySelector(".calendar"), names, days, levels, `The levels of ${measure} that were in force.`);
    }
    const { charts } = data.areas[areaPicker.value];
    const days = charts.flatMap((chart) => chart.lines.flatMap((line) => line.days));
    const span = [smallest(days), largest(days)];
    const shown = charts.map((chart) => ({ ...chart, span, lines: chart.lines.filter(isShown) }));
    drawCharts(section.querySelector(".charts"), shown.filter((chart) => chart.lines.length));
  }

  for (const picker of [areaPicker, roundPicker, measurePicker]) picker?.addEventListener("change", draw);
  drawAtItsWidth(section, draw);
}
