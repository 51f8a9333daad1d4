// The explorer of one run. `reporting/page/explorer.py` describes its data.

function exploreRun(section, data) {
  const find = (selector) => section.querySelector(selector);
  const [viewPicker, regionPicker, slider, zoom, measurePicker] = [".view", ".region", ".day", ".zoom", ".measure"].map(find);
  const days = data.days.map((day) => Date.parse(data.start) / DAY + day);
  const WHOLE = -1;
  const view = () => +(viewPicker?.value ?? 0);
  const isMember = () => data.views[view()].is_member;
  const maps = [];
  const { lockdown } = data.levels;

  /** The charts of one column, in the view that is chosen. */
  function chartsOf(column) {
    const shading = lockdown && { days, levels: lockdown[view()].at(column) };
    const isKnown = (curves) => curves && (column === WHOLE || curves.length > 1);
    return data.charts
      .filter((chart) => isKnown(chart.lines[0].views[view()]) && !(chart.is_regional && column === WHOLE))
      .map((chart) => ({
        ...chart,
        shading,
        caption: captionOf(chart, column),
        lines: chart.lines.map((line) => ({ ...line, days, values: line.views[view()].at(column), band: line.band?.map((edge) => edge.at(column)) })),
        marks: (chart.marks ?? []).map((mark) => ({ ...mark, value: mark.values.at(column) })).filter((mark) => mark.value !== null),
      }));
  }

  function captionOf(chart, column) {
    const band = chart.bands?.[column === WHOLE ? 1 : 0];
    return band ? `${isMember() ? "This member" : `The ${chart.average}`}, in ${band}.` : chart.caption;
  }

  function travellersOn(d) {
    const factor = (region) => data.travel?.[view()][region][d] ?? 1;
    return data.links?.ends.map(([a, b], n) => data.links.people[n][d] * Math.min(factor(a), factor(b)));
  }

  function showDay() {
    const [d, column] = [+slider.value, +regionPicker.value];
    const date = dateText(days[d]);
    find(".date").textContent = `${date} (day ${data.days[d]})`;
    slider.setAttribute("aria-valuetext", date);
    const travellers = travellersOn(d);
    const readings = maps.map(({ scale, views, update }) => {
      const values = views[view()].map((curve) => curve[d]);
      update({ values, travellers, column, zoom: +zoom.value });
      return `${scale.title} ${written(scale, values[column])}`;
    });
    find(".reading").textContent = `${data.names[column]}: ${readings.join(", ")}`;
  }

  function choose(column) {
    regionPicker.value = column;
    drawCharts(find(".regional"), chartsOf(column));
    showDay();
  }

  function draw() {
    drawCharts(find(".national"), chartsOf(WHOLE));
    const caption = isMember() ? "" : "The mean level over members, which blurs each switch.";
    if (find(".calendar")) drawCalendar(find(".calendar"), data.names, days, data.levels[measurePicker?.value ?? "lockdown"][view()], caption);
    if (regionPicker) choose(+regionPicker.value);
  }

  if (regionPicker) {
    const columns = data.names.map((_, column) => column).sort((a, b) => data.names[a].localeCompare(data.names[b]));
    for (const column of columns) add(regionPicker, "option", { value: column }, data.names[column]);
    const addMap = (scale, views, colours) => maps.push({ scale, views, update: drawMap(find(".maps"), data, scale, colours, choose) });
    if (data.severity) {
      addMap(data.severity, data.severity.views, SEVERITY);
      // Open on the worst-hit region, on its worst day; of those that close and open, if any do.
      const curves = data.severity.views[0];
      const peaks = curves.map(largest);
      const switches = (column) => lockdown?.[0][column].filter((level, d, all) => d && level !== all[d - 1]).length;
      const switching = columns.filter((column) => switches(column) > 2);
      const worst = (switching.length ? switching : columns).reduce((a, b) => (peaks[b] > peaks[a] ? b : a));
      regionPicker.value = worst;
      slider.value = curves[worst].indexOf(peaks[worst]);
    }
    if (lockdown) addMap(LEVELS, lockdown, LOCKDOWN);
    for (const input of [slider, zoom]) input.addEventListener("input", showDay);
    regionPicker.addEventListener("change", () => choose(+regionPicker.value));
  }
  for (const picker of [viewPicker, measurePicker]) picker?.addEventListener("change", draw);
  drawAtItsWidth(section, draw);
}
