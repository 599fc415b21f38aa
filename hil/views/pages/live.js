// Asks for a frame only once the last is drawn, so a slow browser just sees fewer of them.
// Text from a run is only ever set as text.
"use strict";

const PERIOD_MS = 200;
const METER_DB = 70;
const $ = (id) => document.getElementById(id);
let run = null;
let drawn = null;

function element(tag, children = [], className = "") {
  const node = document.createElement(tag);
  node.append(...children);
  node.className = className;
  return node;
}

const row = (cells, className) => element("tr", cells.map((cell) => element("td", [cell])), className);
const fixed = (value, digits) => (value === null ? "–" : value.toFixed(digits));

function showCounts(frame) {
  const tile = (name, count, bad) => element("div", [element("b", [count]), name], bad ? "bad" : "");
  $("counts").replaceChildren(
    ...Object.entries(frame.counts).map(([name, count]) => tile(name, count, false)),
    ...Object.entries(frame.losses).map(([name, count]) => tile(name, count, count > 0)),
  );
}

function showLevels({ unit, rms, peak, clipped }) {
  const top = unit === "dBFS" ? 0 : Math.max(...peak);
  const bar = (db) => {
    const node = element("i");
    node.style.width = `${100 * Math.min(Math.max(1 + (db - top) / METER_DB, 0), 1)}%`;
    return node;
  };
  $("rms").textContent = `RMS (${unit})`;
  $("peak").textContent = `peak (${unit})`;
  $("levels").replaceChildren(
    ...rms.map((level, i) => {
      const meter = element("div", [bar(peak[i]), bar(level)], "meter");
      const cells = [i, meter, fixed(level, 1), fixed(peak[i], 1), clipped[i] ? "CLIPPING" : ""];
      return row(cells, clipped[i] ? "bad" : "");
    }),
  );
}

function showMap(id, frame, map, title, detections) {
  const heat = { type: "heatmap", x: frame.range.values, colorscale: "Viridis", zmin: 0, ...map };
  const marks = {
    mode: "markers",
    marker: { color: detections.map((each) => (each.flagged ? "#999" : "#ff5a4f")), size: 4 },
    x: detections.map((each) => each.at),
    y: detections.map((each) => each.cpi),
    name: "detection",
  };
  const layout = {
    margin: { l: 60, r: 10, t: 10, b: 45 },
    xaxis: { title: { text: frame.range.label }, range: [heat.x[0], heat.x.at(-1)] },
    yaxis: { title: { text: title }, range: [heat.y[0], heat.y.at(-1)], showgrid: false, zeroline: false },
    showlegend: false,
    uirevision: frame.run, // keeps the viewer's zoom from frame to frame
  };
  return Plotly.react(id, [heat, marks], layout, { displaylogo: false, responsive: true });
}

async function showScan(frame) {
  const scale = (text) => ({ title: { text, side: "right" }, thickness: 14 });
  const doppler = { y: frame.doppler.values, z: frame.range_doppler, zmax: 20, colorbar: scale("dB over the median") };
  const history = { y: frame.waterfall.cpis, z: frame.waterfall.rows, zmax: 12, colorbar: scale("dB over interference") };
  await showMap("range-doppler", frame, doppler, frame.doppler.label, []);
  await showMap("waterfall", frame, history, "CPI", frame.detections);
  $("range").textContent = frame.range.label;
  $("detections").replaceChildren(
    ...frame.detections.slice(-8).reverse().map((each) =>
      row([`${each.flagged ? "*" : ""}${each.cpi}`, fixed(each.at, 2), fixed(each.angle_deg, 1), each.direction, each.l, each.h, fixed(each.sinr_db, 1)]),
    ),
  );
}

function forgetTheLastRun() {
  for (const id of ["range-doppler", "waterfall"]) Plotly.purge(id);
  for (const id of ["levels", "detections"]) $(id).replaceChildren();
  delete document.body.dataset.cpi;
  drawn = null;
}

async function show(frame) {
  if (frame.run !== run) forgetTheLastRun();
  run = frame.run;
  document.title = `hil: ${frame.title}`;
  $("title").textContent = frame.title;
  $("state").textContent = [frame.state, frame.detector].filter(Boolean).join(" · ");
  showCounts(frame);
  if (frame.levels) showLevels(frame.levels);
  if (frame.range && frame.cpi !== drawn) {
    await showScan(frame);
    drawn = frame.cpi;
    document.body.dataset.cpi = frame.cpi;
  }
}

async function poll() {
  const began = performance.now();
  let frame = null;
  try {
    frame = await (await fetch("frame")).json();
  } catch {
    $("state").textContent = "the run has ended; this page will pick up the next one";
  }
  try {
    if (frame) await show(frame);
  } finally {
    setTimeout(poll, frame ? Math.max(PERIOD_MS - (performance.now() - began), 20) : 1000);
  }
}

poll();
