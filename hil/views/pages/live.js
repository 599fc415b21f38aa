// Asks for a frame only once the last is drawn, so a slow browser just sees fewer of them.
// Text from a run is only ever set as text.
import { $, colourOf, forgetMaps, showMaps } from "./live_maps.js";

const PERIOD_MS = 200;
const METER_DB = 70;
const MOST_ROWS = 12;
let run = null;
let drawn = null; // the frame whose maps are showing
let paused = false;
let followed = null; // the track whose micro-Doppler the viewer has chosen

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

function hideWhatTheDataLack(frame) {
  document.body.classList.toggle("one-cell", frame.range.values.length === 1);
  document.body.classList.toggle("one-channel", !frame.angle);
  document.body.classList.toggle("unplaced", !frame.limits.x);
}

function trackRow({ id, kind, state, ranges, last, trail }, frame) {
  const button = element("button", [id]);
  button.style.color = colourOf(id);
  button.title = "Show this track's micro-Doppler";
  button.value = id;
  button.setAttribute("aria-pressed", frame.doppler_time.tracks.includes(id));
  const cells = [
    [button],
    [last.cpi],
    [fixed(ranges.at(-1), 2), "ranged"],
    [signed(last[frame.rate.key])],
    [fixed(last.angle_deg, 1) + (last.angle_ambiguous ? "?" : ""), "angled"],
    [fixed(trail.nearest, 2), "ranged"],
    [fixed(trail.farthest, 2), "ranged"],
    [signed(trail.top_speed).replace("+", "")],
    [kind === "mover" ? state : `${kind}, ${state}`],
  ];
  return element("tr", cells.map(([cell, className]) => element("td", [cell], className)), state === "ended" ? "note" : "");
}

function showTracks(frame) {
  const [along] = frame.doppler_time.tracks;
  const shown = frame.tracks.filter((each) => each.trail);
  const aliased = shown.some((each) => each.trail.angle_ambiguous.includes(1));
  $("along").textContent = along ? `, along track ${along}` : ", at the strongest cell";
  $("rate").textContent = `${frame.rate.name} (${frame.rate.unit})`;
  $("tracks").replaceChildren(...shown.slice(0, MOST_ROWS).map((each) => trackRow(each, frame)));
  $("left-out").textContent = [
    frame.left_out,
    shown.length > MOST_ROWS && `The table has ${MOST_ROWS} of the ${shown.length} that are drawn.`,
    aliased && "An angle with ?, or a dashed trail, may be an alias.",
  ].filter(Boolean).join(" ");
}

function showTables(frame) {
  for (const heading of document.querySelectorAll("th.range")) heading.textContent = frame.range.label;
  showTracks(frame);
  $("detections").replaceChildren(
    ...frame.detections.slice(-8).reverse().map((each) => {
      const velocity = signed(each.velocity_mps) + (each.velocity_mps !== null && each.velocity_ambiguous ? "?" : "");
      return row([`${each.flagged ? "*" : ""}${each.cpi}`, fixed(each.at, 2), velocity, fixed(each.angle_deg, 1), each.direction, each.l, each.h, fixed(each.sinr_db, 1)]);
    }),
  );
  $("fixed").replaceChildren(...frame.fixed.slice(0, MOST_ROWS).map((each) => row([fixed(each.at, 2), fixed(each.angle_deg, 1), fixed(each.sinr_db, 1)])));
}

function forgetTheLastRun() {
  forgetMaps();
  for (const id of ["levels", "detections", "fixed", "tracks"]) $(id).replaceChildren();
  delete document.body.dataset.cpi;
  $("left-out").textContent = "";
  drawn = null;
  followed = null;
}

async function show(frame) {
  if (frame.run !== run) forgetTheLastRun();
  run = frame.run;
  document.title = `hil: ${frame.title}`;
  $("title").textContent = frame.title;
  $("state").textContent = [frame.state, frame.detector].filter(Boolean).join(" · ");
  showCounts(frame);
  if (frame.levels) showLevels(frame.levels);
  if (frame.range && (frame.cpi !== drawn?.cpi || frame.doppler_time.tracks[0] !== drawn.doppler_time.tracks[0])) {
    drawn = frame;
    hideWhatTheDataLack(frame);
    showTables(frame);
    await showMaps(frame);
    document.body.dataset.cpi = frame.cpi;
  }
}

async function poll() {
  const began = performance.now();
  let frame = null;
  try {
    frame = await (await fetch(followed === null ? "frame" : `frame?track=${followed}`)).json();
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

// The rows are replaced with each frame, so a press and its release seldom meet the same button.
for (const name of ["pointerdown", "click"]) {
  $("tracks").addEventListener(name, ({ target }) => {
    if (target.value) followed = Number(target.value);
  });
}

poll();
