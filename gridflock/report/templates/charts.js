// Legends and read-outs are the page's own: they wrap on a phone, and names in them stay text.
const SYMBOLS = { circle: "●", "circle-open": "◯", "line-ew": "━", diamond: "◆", square: "■", "triangle-up": "▲", x: "✖" };
const TOUCH = matchMedia("(pointer: coarse)").matches;

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

function key(trace) {
  const symbol = trace.mode === "markers";
  const area = trace.type === "bar" || trace.fill;
  const made = element("span", `key ${symbol ? "symbol" : area ? "area" : trace.line.dash}`);
  if (symbol) made.append(SYMBOLS[trace.marker.symbol]);
  made.style.color = trace.fillcolor ?? trace.line.color;
  return made;
}

// A band is one closed outline, so that it can have gaps and one entry in the legend.
function outline({ x, y, low, line, ...rest }) {
  const xs = [], ys = [];
  let top = [], bottom = [];
  for (let i = 0; i <= x.length; i++) {
    if (y[i] != null && low[i] != null) {
      for (const at of line.shape === "hv" ? [x[i], x[i + 1] ?? x[i]] : [x[i]]) {
        top.push([at, y[i]]);
        bottom.push([at, low[i]]);
      }
    } else if (top.length) {
      for (const [a, b] of [...top, ...bottom.reverse(), [null, null]]) xs.push(a), ys.push(b);
      top = [], bottom = [];
    }
  }
  const drawn = { fill: "toself", fillcolor: `${line.color}38`, line: { ...line, shape: "linear", width: 0 } };
  return { ...rest, ...drawn, x: xs, y: ys, hoverinfo: "skip", band: { x, y, low } };
}

function styled({ levels = [], shapes = [], height, showlegend, xaxis, yaxis, ...rest }, traces, clock) {
  const axis = (given, more) => ({
    gridcolor: "#eceff3", linecolor: "#b9c0ca", zerolinecolor: "#8a93a0", automargin: true, separatethousands: true,
    exponentformat: given.type === "log" ? "power" : "none", ...more, ...given,
    title: { ...given.title, standoff: 8, font: { size: 12 } },
  });
  const whole = (values) => values.every((value) => Number.isInteger(value) && Math.abs(value) < 8);
  const points = rest.hovermode === "closest";
  const bars = traces.some((trace) => trace.type === "bar");
  const counted = (name, { type }) => (type === "linear" && traces.every((t) => whole(t[name])) ? { dtick: 1 } : {});
  const spikes = { showspikes: !points && !bars, spikemode: "across", spikethickness: -1, spikedash: "solid", spikecolor: "#b9c0ca" };
  const limits = levels.map(({ name, y }) => ({
    type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: { color: "#1c2430", width: 1, dash: "dash" },
    label: { text: name, textposition: "start", yanchor: "top", font: { size: 11 } },
  }));
  const room = levels.length > 0 && { autorangeoptions: { include: levels.map(({ y }) => 1.2 * y) } };
  return {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#586373" },
    margin: { l: 52, r: 18, t: 10, b: 40 }, showlegend: false, hovermode: "x", dragmode: TOUCH ? false : "zoom",
    xaxis: axis(xaxis, { showgrid: points || clock.length > 0, zeroline: points, showline: true, ...spikes, ...counted("x", xaxis) }),
    yaxis: axis(yaxis, { fixedrange: !points, rangemode: points ? "normal" : "tozero", ...room, ...counted("y", yaxis) }),
    shapes: [...shapes, ...limits], ...rest,
  };
}

function readout(plot, clock, points) {
  const [{ x, pointIndex, data }] = points;
  const { xaxis, yaxis, hovermode } = plot.layout;
  const plain = (text) => String(text).replaceAll("&lt;", "<").replaceAll("&gt;", ">").replaceAll("&amp;", "&");
  const figure = (value) => value.toLocaleString("en", Math.abs(value) >= 1 ? { maximumFractionDigits: 2 } : { maximumSignificantDigits: 3 });
  const row = (name, value, ...before) => element("div", "", ...before, name, element("span", "", value));
  const [across, up] = [xaxis, yaxis].map((axis) => plain(axis.title.text));
  const wall = clock.length && wallTime(clock, x);
  const place = wall ? `${wall.day}, ${wall.time}` : xaxis.type === "category" ? plain(x) : `${across}: ${figure(x)}`;
  const label = data.labels?.[pointIndex];
  if (hovermode === "closest") {
    return [element("b", "", label ?? data.name), element("div", "", place), element("div", "", `${up}: ${figure(points[0].y)}`)];
  }
  const unit = / \(([^()]+)\)$/.exec(up)?.[1] ?? "";
  const rows = plot.data.filter((trace) => trace.visible !== false && (trace.band || trace.hoverinfo !== "skip")).flatMap((trace) => {
    const { x: xs, y, low } = trace.band ?? trace;
    const at = trace.line.shape === "hv" ? xs.findLastIndex((each) => each <= x) : xs.indexOf(x);
    const value = y[at] == null ? null : `${low ? `${figure(low[at])} to ` : ""}${figure(y[at])} ${unit}`;
    return value ? [row(trace.name, value, key(trace))] : [];
  });
  return [element("b", "", label ?? place), ...rows];
}

function legend(plot, traces) {
  return traces.map((trace, index) => {
    const button = element("button", "", key(trace), trace.name);
    button.setAttribute("aria-pressed", trace.visible !== false);
    button.onclick = () => {
      const visible = plot.data[index].visible === false;
      button.setAttribute("aria-pressed", visible);
      Plotly.restyle(plot, { visible }, [index]);
    };
    return button;
  });
}

function draw(figure, { traces, layout, clock }) {
  figure.querySelectorAll(".plot").forEach((old) => Plotly.purge(old));
  figure.querySelectorAll(".legend, .plot, .readout").forEach((old) => old.remove());
  const plot = element("div", "plot"), box = element("div", "readout"), caption = figure.querySelector("figcaption");
  const data = traces.map((trace) => (trace.low ? outline(trace) : { hoverinfo: "none", ...trace }));
  const full = styled(layout, traces, clock);
  box.hidden = true;
  if (layout.height) plot.style.height = `${layout.height}px`;
  plot.setAttribute("role", "img");
  plot.setAttribute("aria-label", caption.textContent);
  caption.after(element("div", "legend", ...(data.length > 1 || layout.showlegend ? legend(plot, data) : [])), plot, box);
  const ticks = (range) => timeTicks(clock, range, Math.max(4, plot.clientWidth / 80));
  const all = traces.flatMap((trace) => trace.x);
  if (clock.length) Object.assign(full.xaxis, ticks(layout.xaxis.range ?? [all.reduce((a, b) => Math.min(a, b)), all.reduce((a, b) => Math.max(a, b))]));
  Plotly.newPlot(plot, data, full, { displayModeBar: false, responsive: true, showTips: false });
  plot.on("plotly_relayout", (change) => {
    if (!clock.length || "xaxis.tickvals" in change) return;
    const { tickvals, ticktext } = ticks(plot.layout.xaxis.range);
    Plotly.relayout(plot, { "xaxis.tickvals": tickvals, "xaxis.ticktext": ticktext });
  });
  plot.on("plotly_hover", ({ points }) => {
    const left = (points[0].bbox?.x0 ?? 0) < figure.clientWidth / 2;
    box.replaceChildren(...readout(plot, clock, points));
    Object.assign(box.style, { top: `${plot.offsetTop + 8}px`, left: left ? "" : "56px", right: left ? "18px" : "" });
    box.hidden = false;
  });
  plot.on("plotly_unhover", () => (box.hidden = true));
}

const waiting = [...document.querySelectorAll("figure > script")];

function drawNext() {
  const chart = waiting.shift();
  draw(chart.parentNode, JSON.parse(chart.textContent));
}
