{
  const byId = (id) => document.getElementById(id);
  const { homes, costs, edges, clock, timeTitle, tables } = JSON.parse(byId("home-data").textContent);
  const [home, day] = [byId("home"), byId("day")];
  const [PLANNED, ACTUAL] = [{ color: "#56b4e9", width: 4 }, { color: "#1c2430", width: 1.25 }];
  const lived = tables.actual ?? tables.plan;

  // The chosen home's values on the chosen day, or nothing if it lacks the device.
  const unpack = (table, column) => {
    const packed = table?.columns[column][home.selectedIndex];
    if (!packed) return null;
    const [unit, text] = packed;
    const view = new DataView(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
    const x = [];
    for (let at = edges[day.selectedIndex]; at < edges[day.selectedIndex + 1]; at += table.minutes) x.push(at);
    return { x, y: x.map((at) => unit && unit * view.getInt16((2 * (at - edges[0])) / table.minutes, true)) };
  };
  const rounded = (value) => Math.round(value * 1000) / 1000;

  const power = (name, table, column, line) => {
    const { x, y } = unpack(table, column) ?? {};
    if (!x) return null;
    const closed = { x: [...x, x.at(-1) + table.minutes], y: [...y, y.at(-1)].map(rounded) };
    return { name, ...closed, mode: "lines", line: { shape: "hv", width: 1.5, ...line } };
  };

  // A level is the one at the end of its step.
  const level = (name, table, column, scale, line) => {
    const { x, y } = unpack(table, column) ?? {};
    return x && { name, x: x.map((at) => at + table.minutes), y: y.map((each) => rounded(each * scale)), mode: "lines", line };
  };

  const chart = (id, title, traces, yaxis = {}) => {
    const drawn = traces.filter(Boolean);
    const range = edges.slice(day.selectedIndex, day.selectedIndex + 2);
    const layout = {
      xaxis: { title: { text: timeTitle }, type: "linear", range },
      yaxis: { title: { text: title }, type: "linear", ...yaxis },
      showlegend: true,
    };
    byId(id).hidden = !drawn.length;
    return () => drawn.length && draw(byId(id), { traces: drawn, layout, clock });
  };

  const levels = (column, scale) => [
    level("Planned", tables.plan, column, scale, PLANNED),
    level("Actual", tables.actual, column, scale, ACTUAL),
  ];

  const show = () => {
    byId("home-costs").textContent = costs[home.selectedIndex];
    const devices = [
      power("Load", lived, "load_kw", { color: "#1c2430" }),
      power("Solar", lived, "pv_kw", { color: "#e69f00", width: 2 }),
      power("Curtailed", lived, "curtail_kw", { color: "#8a93a0", dash: "dot" }),
      power("Water heating", lived, "heater_kw", { color: "#cc79a7" }),
      power("Battery, charging above zero", lived, "battery_kw", { color: "#009e73" }),
    ];
    // All are shown or hidden before any is drawn, because that decides their widths.
    const drawings = [
      chart("home-grid", "Import above zero (kW)", [
        power("Planned alone", tables.plan, "alone_grid_kw", { color: "#d55e00", dash: "dot", width: 2 }),
        power("Planned", tables.plan, "grid_kw", PLANNED),
        power("Actual", tables.actual, "grid_kw", ACTUAL),
      ]),
      chart("home-devices", "Power (kW)", devices.filter((trace) => trace.y.some(Boolean))),
      chart("home-soc", "State of charge (%)", levels("soc", 100), { range: [0, 102] }),
      chart("home-tank", "Heat in the tanks (kWh)", levels("tank_kwh", 1)),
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
