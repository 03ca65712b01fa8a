{
  const byId = (id) => document.getElementById(id);
  const { homes, costs, edges, clock, timeTitle, powers, states, tables, voltage } = JSON.parse(byId("home-data").textContent);
  const [home, day] = [byId("home"), byId("day")];
  const [PLANNED, ACTUAL] = [{ color: "#56b4e9", width: 4 }, { color: "#1c2430", width: 1.25 }];
  const lived = tables.actual ?? tables.plan;

  // The chosen home's values on the chosen day, or nothing if it lacks the device.
  const unpack = (table, column) => {
    const byHome = table?.columns[column], own = byHome?.[home.selectedIndex];
    const packed = typeof own === "number" ? byHome[own] : own;
    if (!packed) return null;
    const [unit, text] = packed;
    const view = new DataView(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
    const x = [];
    for (let at = edges[day.selectedIndex]; at < edges[day.selectedIndex + 1]; at += table.minutes) x.push(at);
    return { x, y: x.map((at) => unit && unit * view.getInt16((2 * (at - edges[0])) / table.minutes, true)) };
  };
  const rounded = (value) => Math.round(value * 1000) / 1000;
  const significant = (value) => Number(value.toPrecision(5));

  const power = (name, table, column, line) => {
    const { x, y } = unpack(table, column) ?? {};
    if (!x) return null;
    const closed = { x: [...x, x.at(-1) + table.minutes], y: [...y, y.at(-1)].map(rounded) };
    return { name, ...closed, mode: "lines", line: { shape: "hv", width: 1.5, ...line } };
  };

  // A level is the one at the end of its step.
  const level = (name, table, column, scale, line) => {
    const { x, y } = unpack(table, column) ?? {};
    return x && { name, x: x.map((at) => at + table.minutes), y: y.map((each) => significant(each * scale)), mode: "lines", line };
  };

  const chart = (id, title, traces, yaxis = {}, levels = []) => {
    const drawn = traces.filter(Boolean);
    const range = edges.slice(day.selectedIndex, day.selectedIndex + 2);
    const layout = {
      xaxis: { title: { text: timeTitle }, type: "linear", range },
      yaxis: { title: { text: title }, type: "linear", ...yaxis },
      showlegend: true,
      levels,
    };
    byId(id).hidden = !drawn.length;
    return () => drawn.length && draw(byId(id), { traces: drawn, layout, clock });
  };

  const stateChart = ({ column, title, scale, fromZero }, index) => {
    const traces = [level("Planned", tables.plan, column, scale, PLANNED), level("Actual", tables.actual, column, scale, ACTUAL)];
    // The margin keeps a steady value's last digits from filling the chart.
    const values = traces.flatMap((trace) => trace?.y ?? []);
    const include = [Math.min(...values), Math.max(...values)].map((end, high) => end + (high ? 0.02 : -0.02) * Math.abs(end));
    const yaxis = scale === 100 ? { range: [0, 102] } : fromZero ? {} : { rangemode: "normal", autorangeoptions: { include } };
    return chart(`home-state-${index}`, title, traces, yaxis);
  };

  const voltageChart = () => {
    const traces = [
      power("Self-use", tables.actual, "self_use_volts", { color: "#e69f00", width: 2 }),
      power("Planned", tables.plan, "volts", PLANNED),
      power("Actual", tables.actual, "volts", ACTUAL),
    ];
    // A step that has no voltage is packed as 0.
    for (const trace of traces.filter(Boolean)) trace.y = trace.y.map((each) => each || null);
    const volts = [...voltage.levels, ...traces].flatMap((each) => each?.y ?? []).filter(Boolean);
    const [low, high] = [Math.min(...volts), Math.max(...volts)];
    const range = [low - 0.1 * (high - low), high + 0.05 * (high - low)];
    return chart("home-volts", "Voltage (V)", traces, { range }, voltage.levels);
  };

  const show = () => {
    byId("home-costs").textContent = [costs, voltage?.places].filter(Boolean).map((texts) => texts[home.selectedIndex]).join(" ");
    const devices = powers.map(({ label, column, line }) => power(label, lived, column, line));
    // All are shown or hidden before any is drawn, because that decides their widths.
    const drawings = [
      chart("home-grid", "Import above zero (kW)", [
        power("Planned alone", tables.plan, "alone_grid_kw", { color: "#d55e00", dash: "dot", width: 2 }),
        power("Planned", tables.plan, "grid_kw", PLANNED),
        power("Actual", tables.actual, "grid_kw", ACTUAL),
      ]),
      ...(voltage ? [voltageChart()] : []),
      chart("home-devices", "Power (kW)", devices.filter((trace) => trace?.y.some(Boolean))),
      ...states.map(stateChart),
    ];
    for (const drawing of drawings) drawing();
  };

  const move = (by) => () => {
    home.selectedIndex = (home.selectedIndex + by + homes.length) % homes.length;
    show();
  };
  byId("previous")?.addEventListener("click", move(-1));
  byId("next")?.addEventListener("click", move(1));
  home.onchange = day.onchange = show;
  show();
}
