{
  const { home, connection, phases, points, distances, unit } = JSON.parse(document.getElementById("map-homes").textContent);
  const [REACH_PIXELS, MAX_LISTED] = [24, 3];

  for (const figure of document.querySelectorAll("figure.map")) {
    const { volts, spilled } = JSON.parse(figure.querySelector("script").textContent);
    const svg = figure.querySelector("svg"), box = figure.querySelector(".readout");
    const row = (name, value) => element("div", "", name, element("span", "", value));
    const facts = (at) => [
      element("b", "", home[at]),
      element("div", "", `${connection[at]}, phase ${phases[at]}, ${distances[at].toLocaleString("en")} ${unit} out`),
      row("Voltage", volts[at][0] == null ? "none" : `${volts[at].map((each) => each.toFixed(2)).join(" to ")} V`),
      row("Solar spilled", `${spilled[at].toFixed(1)} kWh`),
    ];
    // Homes on one bus share a point, so all the nearest are listed.
    svg.onpointermove = svg.onpointerdown = ({ clientX, clientY }) => {
      const { left, top, width, height } = svg.getBoundingClientRect(), scale = width / svg.viewBox.baseVal.width;
      const away = points.map(([x, y]) => Math.hypot(left + scale * x - clientX, top + scale * y - clientY));
      const least = away.reduce((a, b) => Math.min(a, b));
      const nearest = away.flatMap((each, at) => (each === least ? [at] : []));
      const more = nearest.length > MAX_LISTED ? [`and ${nearest.length - MAX_LISTED} more`] : [];
      box.replaceChildren(...nearest.slice(0, MAX_LISTED).flatMap(facts), ...more);
      const [onLeft, onTop] = [clientX - left < width / 2, clientY - top < height / 2];
      Object.assign(box.style, { left: onLeft ? "" : 0, right: onLeft ? 0 : "", top: onTop ? "" : "24px", bottom: onTop ? 0 : "" });
      box.hidden = least > REACH_PIXELS;
    };
    svg.onpointerleave = ({ pointerType }) => (box.hidden ||= pointerType === "mouse");
  }
}
