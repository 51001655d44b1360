// The map that flow_map.py describes, as SVG. Returns a function that highlights one train's legs.
"use strict";

function createFlowMap(figure, { land, places, layers, largest_flow: largestFlow, line_width: lineWidth }) {
  const MAX_LABELS = 80; // with more places in view, only the busiest are named
  const PRIORITY_LABELS = 16; // the number of busiest places, whose labels may cover a dot
  const MARGIN = 45; // pixels around the places, for their names
  const MIN_SPAN = 1000; // map units, so that places close together still show some land
  const MAX_ZOOM = 64; // enough to tell apart the places of one town
  const OVERLAPPING_LINES = 100; // from here on they overlap, so they are drawn fainter
  const HIGHLIGHT_WIDTH = 7; // pixels, for the largest flow of the selected train
  const PRINT_SIZE = { width: 960, height: 390 }; // fits under the summary on a landscape page
  const svg = figure.querySelector("svg");
  const positions = new Map(places);
  const [, truckColour, railColour] = layers.map(([, colour]) => colour);
  const textContext = document.createElement("canvas").getContext("2d");
  textContext.font = "12px system-ui, sans-serif";

  function appendElement(parent, tag, attributes = {}, text = "") {
    const node = parent.appendChild(document.createElementNS(svg.namespaceURI, tag));
    for (const name in attributes) node.setAttribute(name, attributes[name]);
    node.textContent = text;
    return node;
  }
  const landPath = appendElement(svg, "path", { class: "land", d: land });
  const overlay = appendElement(svg, "g");
  const bounds = [0, 1].map((k) => {
    const values = places.map(([, point]) => point[k]).sort((a, b) => a - b);
    return [values[0], values.at(-1)];
  });
  let centre = [0, 0], zoom = 1, scale = 1, highlighted = null, isPrinting = false;

  function drawMap() {
    const { width, height } = isPrinting ? PRINT_SIZE : svg.getBoundingClientRect();
    const fits = [width, height].map((size, k) => (size - 2 * MARGIN) / Math.max(bounds[k][1] - bounds[k][0], MIN_SPAN));
    scale = zoom * Math.min(...fits);
    centre = centre.map((x, k) => Math.min(Math.max(x, bounds[k][0]), bounds[k][1]));
    const shift = [width / 2 - scale * centre[0], height / 2 - scale * centre[1]];
    const toScreen = (name) => positions.get(name).map((x, k) => +(x * scale + shift[k]).toFixed(1));
    svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
    landPath.setAttribute("transform", `translate(${shift}) scale(${scale})`);
    overlay.replaceChildren();

    function drawLines(group, colour, flows, maxFlow, pixels) {
      const opacity = flows.length < OVERLAPPING_LINES ? 0.85 : 0.45;
      for (const [a, b, count] of flows) {
        const [[x1, y1], [x2, y2]] = [toScreen(a), toScreen(b)];
        const style = { stroke: colour, "stroke-opacity": opacity, "stroke-width": 1 + (pixels * count) / maxFlow };
        appendElement(appendElement(group, "line", { x1, y1, x2, y2, ...style }), "title", {}, `${a} to ${b}: ${formatNumber(count)}`);
      }
    }
    const all = appendElement(overlay, "g", { opacity: highlighted ? 0.12 : 1 });
    layers.forEach(([, colour, flows]) => drawLines(all, colour, flows, largestFlow, lineWidth));
    let names = [...positions.keys()], maxFlow = largestFlow;
    if (highlighted) {
      const group = appendElement(overlay, "g", { class: "highlighted" });
      const legs = [...highlighted.rail, ...highlighted.truck];
      maxFlow = Math.max(0, ...legs.map((leg) => leg[2]));
      drawLines(group, truckColour, highlighted.truck, maxFlow, HIGHLIGHT_WIDTH);
      drawLines(group, railColour, highlighted.rail, maxFlow || 1, HIGHLIGHT_WIDTH);
      names = [...new Set(legs.flatMap(([a, b]) => [a, b]))];
    }
    figure.querySelector("#widest").textContent = formatNumber(maxFlow);
    const inView = names.map((name) => [name, ...toScreen(name)]).filter(([, x, y]) => x > 0 && x < width && y > 0 && y < height);
    drawLabels(inView, width, height);
  }

  // Put each label on the first side where it overlaps no other label or dot. The busiest places may cover a dot.
  function drawLabels(inView, width, height) {
    const [small, large] = [1.2, 5].map((size) => appendElement(overlay, "path", { class: "dots", "stroke-width": size }));
    const isCrowded = inView.length > MAX_LABELS;
    const first = isCrowded ? inView.slice(0, PRIORITY_LABELS) : inView, labelled = [];
    const dots = first.map(([, x, y]) => [x - 3, y - 3, 6, 6]), occupied = [[width - 50, 0, 50, 70]];
    const isClearOf = (others) => ([x, y, w, h]) =>
      x >= 0 && y >= 0 && x + w <= width && y + h <= height &&
      others.every(([a, b, c, d]) => x >= a + c || a >= x + w || y >= b + d || b >= y + h);
    first.forEach(([name, x, y], k) => {
      const w = textContext.measureText(name).width + 4, h = 16;
      const sides = [[4, -h / 2], [-w - 4, -h / 2], [-w / 2, -h - 3], [-w / 2, 3], [3, -h - 1], [3, 1], [-w - 3, -h - 1], [-w - 3, 1]];
      if (x < width / 2) sides.unshift(...sides.splice(1, 1)); // outwards first, away from the lines
      const free = sides.map(([dx, dy]) => [x + dx, y + dy, w, h]).filter(isClearOf(occupied));
      const box = free.find(isClearOf(dots)) ?? (k < PRIORITY_LABELS && free[0]);
      if (!box) return;
      occupied.push(box, dots[k]);
      labelled.push(first[k]);
      appendElement(overlay, "text", { x: box[0] + 2, y: box[1] + 12 }, name);
    });
    const path = (points) => points.map(([, x, y]) => `M${x} ${y}h0`).join("");
    small.setAttribute("d", path(inView));
    large.setAttribute("d", path(isCrowded ? labelled : inView));
  }

  function zoomBy(factor) {
    zoom = Math.min(Math.max(zoom * factor, 1), MAX_ZOOM);
    if (zoom === 1) centre = [0, 0];
    drawMap();
  }
  figure.querySelectorAll(".zoom button").forEach((button, k) => (button.onclick = () => zoomBy(k ? 0.5 : 2)));
  svg.onpointerdown = (event) => svg.setPointerCapture(event.pointerId);
  svg.onpointermove = (event) => {
    if (!svg.hasPointerCapture(event.pointerId)) return;
    centre = [centre[0] - event.movementX / scale, centre[1] - event.movementY / scale];
    drawMap();
  };
  for (const type of ["beforeprint", "afterprint"]) {
    addEventListener(type, () => {
      isPrinting = type === "beforeprint";
      drawMap();
    });
  }
  new ResizeObserver(drawMap).observe(svg);
  drawMap();

  // `legs` has lists `rail` and `truck` of [from, to, containers], or is null to clear the highlight.
  return (legs) => {
    const filterLocated = (flows) => flows.filter(([a, b]) => a !== b && positions.has(a) && positions.has(b));
    highlighted = legs && { rail: filterLocated(legs.rail), truck: filterLocated(legs.truck) };
    [centre, zoom] = [[0, 0], 1];
    drawMap();
  };
}
