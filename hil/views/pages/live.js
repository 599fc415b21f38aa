// Asks for a frame only once the last is drawn, so a slow browser just sees fewer of them.
// Text from a run is only ever set as text.
"use strict";

const PERIOD_MS = 200;
const METER_DB = 70;
const $ = (id) => document.getElementById(id);
const PLOTS = ["range-doppler", "waterfall", "doppler-time"];
const UNFOCUSED = 0.6; // of the colour scale, for a map that has no gain from Doppler filters
const MARK = "#ff5a4f";
// The buttons are listed, because Plotly's own choice has one that uploads the chart.
const CONFIG = { displaylogo: false, responsive: true, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]] };
let run = null;
let drawn = null; // the frame whose maps are showing
let paused = false;

function element(tag, children = [], className = "") {
  const node = document.createElement(tag);
  node.append(...children);
  node.className = className;
  return node;
}

const row = (cells, className) => element("tr", cells.map((cell) => element("td", [cell])), className);
const fixed = (value, digits) => (value === null ? "–" : value.toFixed(digits));
const signed = (value) => (value === null ? "–" : `${value > 0 ? "+" : ""}${Math.abs(value) < 0.1 ? value.toFixed(3) : Math.abs(value) < 100 ? value.toPrecision(3) : value.toFixed(0)}`);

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

function showMap(id, frame, x, y, z, unit, marks, share = 1) {
  const colorbar = { title: { text: unit, side: "right" }, thickness: 14 };
  const heat = { type: "heatmap", x: x.values, y: y.values, z, colorscale: "Viridis", zmin: 0, zmax: share * $("top").value, colorbar, hoverinfo: "x+y+z" };
  const axis = ({ label, values }) => ({ title: { text: label }, range: [values[0], values.at(-1)], showgrid: false, zeroline: false });
  const layout = {
    margin: { l: 60, r: 10, t: 32, b: 45 }, // the toolbar has the top margin to itself
    xaxis: axis(x),
    yaxis: axis(y),
    showlegend: false,
    uirevision: frame.run, // keeps the viewer's zoom from frame to frame
  };
  return Plotly.react(id, [heat, ...marks], layout, CONFIG);
}

function showMaps(frame) {
  const marks = (found, y, marker) => ({ mode: "markers", name: "detection", x: found.map((each) => each.at), y: found.map(y), marker });
  const now = frame.detections.filter((each) => each.cpi === frame.cpi);
  const [steady, unsteady] = [true, false].map((wanted) => now.filter((each) => (each.height !== null) === wanted));
  const rings = [
    marks(steady, (each) => each.height, { symbol: "circle-open", color: MARK, size: 14, line: { width: 2 } }),
    { ...marks(unsteady, () => frame.doppler.values[0], { symbol: "triangle-up", color: MARK, size: 12 }), cliponaxis: false },
  ];
  const dots = marks(frame.detections, (each) => each.cpi, { color: frame.detections.map((each) => (each.flagged ? "#999" : MARK)), size: 4 });
  const lines = frame.tracks.map((track) => ({
    mode: "lines+text",
    name: `track ${track.id}`,
    x: track.ranges,
    y: track.cpis,
    text: track.cpis.map((_, i) => (i === track.cpis.length >> 1 ? `  ${track.id}` : "")),
    textposition: "middle right",
    textfont: { color: "white", size: 14 },
    line: { color: "white", width: 1.5 },
  }));
  const { waterfall, doppler_time: signature } = frame;
  return Promise.all([
    showMap("range-doppler", frame, frame.range, frame.doppler, frame.range_doppler, "dB over the median", rings),
    showMap("waterfall", frame, frame.range, { label: "CPI", values: waterfall.cpis }, waterfall.rows, "dB over interference", [dots, ...lines], UNFOCUSED),
    showMap("doppler-time", frame, signature.time, signature.doppler, signature.rows, "dB over the median", []),
  ]);
}

function showTables(frame) {
  for (const heading of document.querySelectorAll("th.range")) heading.textContent = frame.range.label;
  const { tracks } = frame.doppler_time;
  $("along").textContent = tracks.length ? `, along track ${tracks.slice(-3).join(", then ")}` : ", at the strongest cell";
  $("rate").textContent = frame.scaled ? "velocity (m/s)" : "cells a CPI";
  $("tracks").replaceChildren(
    ...frame.tracks.slice(0, 12).map(({ id, state, ranges, last }) => {
      const rate = frame.scaled ? last.velocity_mps : last.cells_per_cpi;
      return row([id, last.cpi, fixed(ranges.at(-1), 2), signed(rate), fixed(last.angle_deg, 1), state], state === "ended" ? "note" : "");
    }),
  );
  $("detections").replaceChildren(
    ...frame.detections.slice(-8).reverse().map((each) => {
      const velocity = signed(each.velocity_mps) + (each.velocity_mps !== null && each.velocity_ambiguous ? "?" : "");
      return row([`${each.flagged ? "*" : ""}${each.cpi}`, fixed(each.at, 2), velocity, fixed(each.angle_deg, 1), each.direction, each.l, each.h, fixed(each.sinr_db, 1)]);
    }),
  );
  $("fixed").replaceChildren(...frame.fixed.slice(0, 12).map((each) => row([fixed(each.at, 2), fixed(each.angle_deg, 1), fixed(each.sinr_db, 1)])));
}

function forgetTheLastRun() {
  for (const id of PLOTS) Plotly.purge(id);
  for (const id of ["levels", "detections", "fixed", "tracks"]) $(id).replaceChildren();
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
  if (frame.range && frame.cpi !== drawn?.cpi) {
    drawn = frame;
    showTables(frame);
    await showMaps(frame);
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
    if (frame && !paused) await show(frame);
  } finally {
    setTimeout(poll, frame ? Math.max(PERIOD_MS - (performance.now() - began), 20) : 1000);
  }
}

$("pause").addEventListener("click", () => {
  paused = !paused;
  $("pause").textContent = paused ? "Resume" : "Pause";
  $("pause").setAttribute("aria-pressed", paused);
  if (paused) $("state").textContent = "this page is paused; the run goes on";
});

$("top").addEventListener("input", () => {
  $("top-db").textContent = `${$("top").value} dB`;
  if (drawn) showMaps(drawn);
});

poll();
