// The live page's pictures, and the controls of their axes and colours.

export const $ = (id) => document.getElementById(id);

// Each picture's x and y. Axes of one name share their limits.
const AXES = {
  plan: ["x", "y"],
  "range-angle": ["range", "angle"],
  "range-doppler": ["range", "doppler"],
  waterfall: ["range", "cpi"],
  "doppler-time": ["time", "doppler"],
};
const TYPED = ["range", "doppler", "angle"]; // the limits that have boxes
const UNFOCUSED = 0.6; // of the colour scale, for a map that has no gain from Doppler filters
const LEAST_TOP_DB = 20;
const MARK = "#ff5a4f";
const COLOURS = ["#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#bcbd22", "#17becf"];
// The buttons are listed, because Plotly's own choice has one that uploads the chart.
const CONFIG = { displaylogo: false, responsive: true, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]] };
const MARGIN = { l: 64, r: 10, t: 32, b: 45 }; // the toolbar has the top margin to itself
let frame = null;
let zooms = {}; // the viewer's limits for the other axes
let fittingColours = true;

export const colourOf = (id) => COLOURS[(id - 1) % COLOURS.length];
const box = (name, end) => $("limits").elements[`${name}-${end}`];
const ends = (values) => [values[0], values.at(-1)];
const isTyped = (name) => [0, 1].some((end) => box(name, end).value !== "");
const fitted = (name) => (name === "angle" ? ends(frame.angle?.values ?? [0]) : frame.limits[name]);
const trails = () => frame.tracks.filter((each) => each.trail);

// An empty box leaves its end to fit the movers, and shows where that is.
function limitsOf(name) {
  const limits = fitted(name).map((value, end) => {
    box(name, end).placeholder = Number(value.toPrecision(3));
    return box(name, end).value === "" ? value : box(name, end).valueAsNumber;
  });
  const ordered = limits[0] < limits[1] || !isTyped(name);
  box(name, 0).setCustomValidity(ordered ? "" : "The lower limit comes first.");
  return ordered ? limits : fitted(name);
}

function planLimits() {
  if (!isTyped("range") && !isTyped("angle")) return { ...frame.limits, ...zooms };
  const [low, high] = limitsOf("angle");
  const angles = Array.from({ length: 91 }, (_, i) => ((low + ((high - low) * i) / 90) * Math.PI) / 180);
  const span = (part) => {
    const values = limitsOf("range").flatMap((range) => angles.map((angle) => Math.max(range, 0) * part(angle)));
    return [Math.min(...values), Math.max(...values)];
  };
  return { x: span(Math.sin), y: span(Math.cos), ...zooms };
}

// A zoom sets the limits, so it outlasts the frame and reaches every picture with that axis.
function zoomed(id, change) {
  const names = frame.range.values.length === 1 && id === "range-doppler" ? ["doppler", null] : AXES[id];
  if (["xaxis", "yaxis"].some((axis) => change[`${axis}.autorange`] || change[`${axis}.range`])) return fitTheMovers();
  names.forEach((name, index) => {
    const limits = [0, 1].map((end) => change[`${"xy"[index]}axis.range[${end}]`]);
    if (!name || limits.includes(undefined)) return;
    if (TYPED.includes(name)) limits.forEach((value, end) => (box(name, end).value = Number(value.toPrecision(5))));
    else zooms[name] = limits;
  });
  return redraw();
}

async function draw(id, traces, layout) {
  const isNew = !$(id).data;
  await Plotly.react(id, traces, { margin: MARGIN, showlegend: false, ...layout }, CONFIG);
  if (isNew) $(id).on("plotly_relayout", (change) => change.autosize || zoomed(id, change));
}

const axis = (label, range) => ({ title: { text: label.replace(", modulo", ",<br>modulo") }, range, showgrid: false, zeroline: false });

const peakOf = (rows) => rows.reduce((most, row) => Math.max(most, ...row), 0);
const colourTop = (rows) => Math.max(5 * Math.round(peakOf(rows) / 5), LEAST_TOP_DB);

function showMap(id, x, y, z, marks, top = $("top").valueAsNumber, unit = "dB over the median") {
  const colorbar = { title: { text: unit, side: "right" }, thickness: 14 };
  const heat = { type: "heatmap", x: x.values, y: y.values, z, colorscale: "Viridis", zmin: 0, zmax: top, colorbar, hoverinfo: "x+y+z" };
  const [xaxis, yaxis] = [x, y].map(({ label, values }, i) => axis(label, TYPED.includes(AXES[id][i]) ? limitsOf(AXES[id][i]) : (zooms[AXES[id][i]] ?? ends(values))));
  return draw(id, [heat, ...marks], { xaxis, yaxis, plot_bgcolor: "#440154" });
}

// A line, with a dot for any point that has a gap on both sides.
function line(id, x, y, style) {
  const size = y.map((_, i) => (y[i - 1] == null && y[i + 1] == null ? 4 : 0));
  return { mode: "lines+markers", name: `track ${id}`, x, y, line: style, marker: { color: style.color, size, opacity: 1, line: { width: 0 } } };
}

function label(id, x, y, color, marker = { size: 0 }) {
  return { mode: "markers+text", name: `track ${id}`, x: [x], y: [y], text: [`  ${id}`], textposition: "middle right", textfont: { color, size: 14, shadow: "auto" }, marker };
}

function showPlan() {
  const traces = trails().flatMap(({ id, state, trail: { x_m: x, y_m: y, angle_ambiguous: doubt } }) => {
    const color = colourOf(id);
    const sure = y.map((value, i) => (doubt[i] ? null : value));
    const doubtful = y.map((value, i) => (doubt[i - 1] || doubt[i] || doubt[i + 1] ? value : null));
    const head = { color, size: 10, symbol: state === "seen" ? "circle" : "circle-open" };
    return [line(id, x, sure, { color, width: 2 }), line(id, x, doubtful, { color, width: 2, dash: "dash" }), label(id, x.at(-1), y.at(-1), color, head)];
  });
  const radar = { mode: "markers", name: "radar", x: [0], y: [0], marker: { symbol: "triangle-up", color: "#1c2330", size: 12 } };
  const { x, y } = planLimits();
  const ruled = { showgrid: true, showline: true, mirror: true, linecolor: "#d9dee6" };
  return draw("plan", [...traces, radar], {
    xaxis: { ...axis("x, along the array (m)", [...x]), ...ruled },
    yaxis: { ...axis("y, toward boresight (m)", [...y]), ...ruled, scaleanchor: "x" },
  });
}

const marks = (found, y, marker) => ({ mode: "markers", name: "detection", x: found.map((each) => each.at), y: found.map(y), marker });
const ring = () => ({ symbol: "circle-open", color: MARK, size: 14, line: { width: 2 } });

// For data of one range cell.
function showSpectrum(found) {
  const { label, values } = frame.doppler;
  const levels = frame.range_doppler.map(([level]) => level);
  const nearest = (height) => Math.max(...levels.slice(Math.max(values.findIndex((value) => value >= height) - 1, 0)).slice(0, 2));
  const rings = { ...marks(found, (each) => nearest(each.height), ring()), x: found.map((each) => each.height) };
  const layout = { xaxis: axis(label, limitsOf("doppler")), yaxis: axis("dB over the median", [-5, 1.25 * $("top").value]) };
  return draw("range-doppler", [{ mode: "lines", name: "power", x: values, y: levels, line: { width: 1.5 } }, rings], layout);
}

function showRanges(now, steady) {
  const { waterfall, detections } = frame;
  const unsteady = marks(now.filter((each) => each.height === null), () => limitsOf("doppler")[0], { symbol: "triangle-up", color: MARK, size: 12 });
  const dots = marks(detections, (each) => each.cpi, { color: detections.map((each) => (each.flagged ? "#999" : MARK)), size: 4 });
  const lines = trails().flatMap(({ id, trail: { range, cpi } }) => {
    const seen = cpi.flatMap((value, i) => (value === null ? [] : [i]));
    const middle = seen[seen.length >> 1];
    return [line(id, range, cpi, { color: "white", width: 1.5 }), label(id, range[middle], cpi[middle], "white")];
  });
  const angleTop = fittingColours && frame.angle ? colourTop(frame.range_angle) : undefined; // or a wide beam would saturate
  return [
    frame.angle && showMap("range-angle", frame.range, frame.angle, frame.range_angle, [marks(now, (each) => each.angle_deg, ring())], angleTop),
    showMap("range-doppler", frame.range, frame.doppler, frame.range_doppler, [marks(steady, (each) => each.height, ring()), { ...unsteady, cliponaxis: false }]),
    showMap("waterfall", frame.range, { label: "CPI", values: waterfall.cpis }, waterfall.rows, [dots, ...lines], UNFOCUSED * $("top").value, "dB over interference"),
  ];
}

// Until the viewer moves the slider, it follows the recent peak in steps of 5 dB.
function fitColours() {
  if (fittingColours) $("top").value = colourTop(frame.doppler_time.rows);
  $("top-db").textContent = `${$("top").value} dB`;
}

function redraw() {
  if (!frame) return null;
  fitColours();
  const now = frame.detections.filter((each) => each.cpi === frame.cpi);
  const steady = now.filter((each) => each.height !== null);
  const { time, doppler, rows } = frame.doppler_time;
  return Promise.all([
    frame.limits.x && showPlan(),
    ...(frame.range.values.length > 1 ? showRanges(now, steady) : [showSpectrum(steady)]),
    showMap("doppler-time", time, doppler, rows, []),
  ]);
}

function fitTheMovers() {
  $("limits").reset();
  zooms = {};
  return redraw();
}

export function showMaps(latest) {
  frame = latest;
  delete zooms.cpi; // time has moved on
  delete zooms.time;
  return redraw();
}

export function forgetMaps() {
  for (const id of Object.keys(AXES)) Plotly.purge(id);
  frame = null;
}

$("fit").addEventListener("click", fitTheMovers);

$("limits").addEventListener("input", () => {
  zooms = {};
  redraw();
});

$("limits").addEventListener("change", () => $("limits").reportValidity());

$("top").addEventListener("input", () => {
  fittingColours = false;
  $("top-db").textContent = `${$("top").value} dB`;
  redraw();
});
