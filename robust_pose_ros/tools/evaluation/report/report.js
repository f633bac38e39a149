// Links the 3D view, the pictures, the strips and the plots to one time cursor.
// A user's text goes only into textContent and onto the canvas. Plotly would take it for markup.
"use strict";

const flight = JSON.parse(document.getElementById("flight").textContent);
const element = (id) => document.getElementById(id);

// Okabe and Ito's, which stay distinct to colour-blind readers.
const COLOURS = { camera: "#e69f00", cloud: "#009e73", fused: "#0072b2", smoothed: "#cc79a7", truth: "#222222" };
const STATE_COLOURS = { tracking: "#0072b2", odometry: "#8fcdf0", coasting: "#f0d442", lost: "#d55e00", starting: "#c5cbd2" };
const FIX_COLOUR = "#009e73", GAP_COLOUR = "#d55e00", UNUSED_COLOUR = "#f0d442";
const MARGIN = { l: 76, r: 12 }, ROW_PX = 24, SNAP_PX = 4, MOST_POINTS = 3000;
const OPTIONS = { responsive: true, displaylogo: false, displayModeBar: false };

let now = 0, range = [0, flight.end], playing = null;

// ---- Time ----

/** The last index whose time is not after t, or -1. */
function indexAt(times, t) {
  let low = 0, high = times.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (times[middle] <= t + 1e-6) low = middle + 1; else high = middle;
  }
  return low - 1;
}

function nearest(times, t) {
  const before = Math.max(indexAt(times, t), 0), after = Math.min(before + 1, times.length - 1);
  return times[after] - t < t - times[before] ? after : before;
}

const plotWidth = () => element("timeline").clientWidth - MARGIN.l - MARGIN.r;
const xOf = (t) => MARGIN.l + ((t - range[0]) / (range[1] - range[0])) * plotWidth();
const timeOf = (x) => range[0] + ((x - MARGIN.l) / plotWidth()) * (range[1] - range[0]);
const stateTimes = flight.states.map(([t]) => t);
const isFixes = (name) => name === "camera" || name === "cloud";

function moveTo(t) {
  now = Math.min(Math.max(t, 0), flight.end);
  element("slider").value = now;
  element("clock").textContent = `${now.toFixed(2)} s`;
  placeCursor();
  showReadout();
  showPictures();
  showVehicle();
}

function placeCursor() {
  element("cursor").hidden = now < range[0] || now > range[1];
  element("cursor").style.left = `${xOf(now)}px`;
}

function togglePlaying() {
  clearInterval(playing);
  if (!playing && now >= flight.end) moveTo(0);
  playing = playing ? null : setInterval(() => (now < flight.end ? moveTo(now + 0.1) : togglePlaying()), 100);
  element("play").textContent = playing ? "Pause" : "Play";
}

// ---- What is so at the cursor ----

function made(name, text = "", className = "") {
  return Object.assign(document.createElement(name), { textContent: text, className });
}

function showReadout() {
  const state = flight.states[Math.max(indexAt(stateTimes, now), 0)]?.[1] ?? "starting";
  const heading = made("p", flight.stateNames[state] ?? state, "state");
  heading.style.borderColor = STATE_COLOURS[state];
  element("readout").replaceChildren(heading, ...flight.sources.filter((each) => each.t.length).map(outcomeOf));
}

function outcomeOf(source) {
  const i = nearest(source.t, now), [reason, detail] = flight.reasons[source.why[i]];
  const usual = (source.t.at(-1) - source.t[0]) / source.t.length, line = made("p");
  line.append(made("strong", `${source.name}: `));
  if (Math.abs(source.t[i] - now) > Math.max(3 * usual, 0.3)) {
    line.append(`no frame. The nearest is at ${source.t[i].toFixed(2)} s.`);
  } else if (!reason) {
    line.append(source.matches[i] ? `a fix, with ${source.inliers[i]} inliers of ${source.matches[i]}.` : "a fix.");
  } else {
    const [meaning, remedy] = flight.explained[reason];
    line.append(made("span", reason, "reason"), ` ${detail ? `${detail}.` : meaning} `, made("span", remedy, "remedy"));
  }
  return line;
}

const galleries = Object.entries(flight.pictures).map(([name, pictures]) => {
  const figure = made("figure"), image = made("img"), caption = made("figcaption");
  figure.append(image, caption);
  element("pictures").append(figure);
  return { name, pictures, image, caption, times: pictures.map((each) => each.t) };
});

function showPictures() {
  for (const { name, pictures, image, caption, times } of galleries) {
    const picture = pictures[nearest(times, now)];
    image.src = picture.address;
    image.alt = caption.textContent = `${name} at ${picture.t.toFixed(2)} s. ${picture.caption}`;
  }
}

// ---- The map and the path ----

const hasWebGl = Boolean(document.createElement("canvas").getContext("webgl"));
const followed = flight.paths.fused ?? Object.values(flight.paths)[0];
let isDrawing = true, isStale = false;

function spaceTrace(name, [x, y, z], more) {
  return { name, x, y, ...(hasWebGl ? { z, type: "scatter3d" } : { type: "scatter" }), hoverinfo: "none", ...more };
}

/** Round the flight, with as much of the map as does not dwarf it. */
function viewAlong(axis) {
  const flown = Object.values(flight.paths).flatMap((path) => path["xyz"[axis]]).filter((each) => each !== null);
  const mapped = [...flight.map[axis]].sort((a, b) => a - b), share = (p) => mapped[Math.floor(p * (mapped.length - 1))];
  const low = flown.length ? Math.min(...flown) : share(0.5) ?? 0, high = flown.length ? Math.max(...flown) : low;
  const margin = Math.max(high - low, 8);
  const ends = mapped.length ? [Math.max(share(0.01), low - margin), Math.min(share(0.99), high + margin)] : [low, high];
  return [Math.min(ends[0], low) - 0.3, Math.max(ends[1], high) + 0.3];
}

async function drawSpace() {
  const thinned = flight.map.map((axis) => (hasWebGl ? axis : axis.filter((_, i) => i % 8 === 0)));
  const traces = [spaceTrace("map", thinned, { mode: "markers", hoverinfo: "skip", marker: { size: hasWebGl ? 1.3 : 2, color: "#8a949f" } })];
  for (const [name, path] of Object.entries(flight.paths)) {
    const style = isFixes(name) ? { mode: "markers", marker: { size: 2.5, color: COLOURS[name] } }
      : { mode: "lines", line: { width: name === "truth" ? 2 : 4, color: COLOURS[name] } };
    traces.push(spaceTrace(name, [path.x, path.y, path.z], { ...style, customdata: path.t }));
  }
  traces.push(spaceTrace("now", [[], [], []], { mode: "markers", hoverinfo: "skip", marker: { size: hasWebGl ? 7 : 12, color: GAP_COLOUR } }));
  const views = [0, 1, 2].map(viewAlong), longest = Math.max(...views.map(([low, high]) => high - low));
  const [xaxis, yaxis, zaxis] = views.map((view, axis) => ({
    range: view, showspikes: false,
    title: { text: `${"xyz"[axis]}${flight.origin[axis] ? ` − ${flight.origin[axis]}` : ""}, m` },
  }));
  const [x, y, z] = views.map(([low, high]) => (1.5 * (high - low)) / longest);
  const scene = { xaxis, yaxis, zaxis, aspectmode: "manual", aspectratio: { x, y, z }, camera: { eye: { x: -1.25, y: -1.25, z: 1.05 }, center: { x: 0, y: 0, z: -0.3 } } };
  const layout = hasWebGl ? { scene, margin: { l: 0, r: 0, t: 0, b: 0 } }
    : { xaxis, yaxis: { ...yaxis, scaleanchor: "x" }, margin: { l: 50, r: 0, t: 0, b: 40 } };
  const legend = { orientation: "h", x: 0, y: 1, itemsizing: "constant", bgcolor: "#ffffffaa" };
  const space = await Plotly.newPlot("space", traces, { ...layout, legend, font: { size: 11 } }, OPTIONS);
  space.on("plotly_click", ({ points: [point] }) => point.customdata !== undefined && moveTo(point.customdata));
  isDrawing = false;
}

/** Drawing takes longer than a drag of the slider waits, so only the last place is drawn. */
async function showVehicle() {
  isStale = true;
  while (followed && isStale && !isDrawing) {
    [isStale, isDrawing] = [false, true];
    const i = nearest(followed.t, now), at = (axis) => [[followed[axis][i]]], space = element("space");
    await new Promise((resume) => setTimeout(resume));
    const view = hasWebGl ? { "scene.camera": space.layout.scene.camera } : {};
    await Plotly.update(space, { x: at("x"), y: at("y"), ...(hasWebGl && { z: at("z") }) }, view, space.data.length - 1);
    isDrawing = false;
  }
}

// ---- The strips and the plots ----

function drawStrips() {
  const canvas = element("strips"), width = element("timeline").clientWidth, height = ROW_PX * (1 + flight.sources.length);
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  const bar = (row, from, to, colour) => {
    if (to < range[0] || from > range[1]) return;
    const left = xOf(Math.max(from, range[0]));
    pen.fillStyle = colour;
    pen.fillRect(left, row * ROW_PX + 3, Math.max(xOf(Math.min(to, range[1])) - left + 0.6, 2), ROW_PX - 6);
  };
  // What went wrong is drawn last, so that one frame of it shows in a long flight.
  for (const isGood of [true, false]) {
    flight.states.forEach(([t, state], i) => {
      if ((state === "tracking") === isGood) bar(0, t, stateTimes[i + 1] ?? flight.end, STATE_COLOURS[state] ?? "#999999");
    });
    flight.sources.forEach(({ t, why }, row) => {
      const longest = (3 * (t.at(-1) - t[0])) / t.length;
      why.forEach((index, i) => {
        const [reason] = flight.reasons[index];
        const colour = !reason ? FIX_COLOUR : reason.startsWith("fuser") ? UNUSED_COLOUR : GAP_COLOUR;
        if (!reason === isGood) bar(row + 1, t[i], Math.min(t[i + 1] ?? t[i], t[i] + longest), colour);
      });
    });
  }
  pen.fillStyle = "#1d2329";
  pen.font = "12px system-ui, sans-serif";
  ["state", ...flight.sources.map((each) => each.name)].forEach((name, row) => pen.fillText(name, 0, row * ROW_PX + 16, MARGIN.l - 6));
}

/** The fewest inliers of each stretch of frames. */
function troughs({ t, inliers }) {
  const step = Math.ceil(t.length / MOST_POINTS), x = [], y = [];
  for (let i = 0; i < t.length; i += step) {
    x.push(t[i]);
    y.push(Math.min(...inliers.slice(i, i + step)));
  }
  return { x, y };
}

function drawPlots() {
  const quantity = element("quantity").value, isSigned = !quantity.startsWith("position"), traces = [];
  for (const [name, { t, curves }] of Object.entries(flight.errors)) {
    const [error, bound] = curves[quantity], color = COLOURS[name], visible = name === "fused" || !flight.errors.fused || "legendonly";
    for (const sign of isSigned ? [1, -1] : [1]) {
      const y = bound.map((each) => each && sign * each), line = { color, width: 1, dash: "dot" };
      traces.push({ name: `${name}, 3σ`, legendgroup: name, showlegend: sign > 0, visible, x: t, y, mode: "lines", line });
    }
    const style = isFixes(name) ? { mode: "markers", marker: { size: 3, color } } : { mode: "lines", line: { color, width: 1.5 } };
    if (error.some((each) => each !== null)) traces.push({ name, x: t, y: error, ...style });
  }
  for (const source of flight.sources.filter((each) => /^(camera|cloud)(_\d+)?$/.test(each.name))) {
    const line = { color: COLOURS[source.name.split("_")[0]], width: 1 };
    traces.push({ ...troughs(source), showlegend: false, yaxis: "y2", mode: "lines", line });
  }
  const layout = {
    margin: { ...MARGIN, t: 30, b: 36, autoexpand: false }, font: { size: 11 }, hovermode: false,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" }, showlegend: true,
    xaxis: { range: [...range], anchor: "y2", title: { text: "time, s", standoff: 4 }, zeroline: false },
    yaxis: { domain: [0.38, 1], fixedrange: true, rangemode: "tozero", title: { text: quantity } },
    yaxis2: { domain: [0, 0.3], fixedrange: true, rangemode: "tozero", title: { text: "inliers" } },
  };
  // Plotly takes a click soon after a zoom for a double one. With a mouse, the browser knows better.
  const doubleClick = matchMedia("(pointer: coarse)").matches && "reset";
  return Plotly.react("plots", traces.map((each) => ({ ...each, cliponaxis: true })), layout, { ...OPTIONS, doubleClick });
}

function followZoom() {
  range = [...element("plots").layout.xaxis.range];
  drawStrips();
  placeCursor();
}

/** A click near a gap in a source's strip is meant for that gap. */
function clickedTime({ clientX, clientY }) {
  const box = element("timeline").getBoundingClientRect(), x = clientX - box.left, t = timeOf(x);
  const source = flight.sources[Math.floor((clientY - box.top) / ROW_PX) - 1];
  if (!source) return t;
  const [first, last] = [x - SNAP_PX, x + SNAP_PX].map((each) => indexAt(source.t, timeOf(each)));
  const gaps = source.t.filter((_, i) => i >= first && i <= last && flight.reasons[source.why[i]][0]);
  return gaps.length ? gaps[nearest(gaps, t)] : t;
}

function listen() {
  let pressed = null;
  element("timeline").addEventListener("pointerdown", (event) => (pressed = event.target.closest(".legend") ? null : event), true);
  // Plotly covers the page while it waits for a drag, so the release is heard there.
  addEventListener("pointerup", (event) => {
    const isStill = pressed && Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY) < SNAP_PX;
    if (isStill) moveTo(clickedTime(pressed));
    pressed = null;
  }, true);
  element("timeline").addEventListener("mousedown", ({ detail, target }) => {
    if (detail === 2 && !target.closest(".legend")) Plotly.relayout("plots", { "xaxis.range": [0, flight.end] });
  }, true);
  element("plots").on("plotly_relayout", followZoom);
  element("slider").addEventListener("input", (event) => moveTo(Number(event.target.value)));
  element("play").addEventListener("click", togglePlaying);
  element("quantity").addEventListener("change", drawPlots);
  addEventListener("resize", followZoom);
  for (const button of document.querySelectorAll("button[data-at]")) {
    button.addEventListener("click", () => {
      moveTo(Number(button.dataset.at));
      element("explore").scrollIntoView();
    });
  }
}

async function start() {
  const quantities = Object.keys(Object.values(flight.errors)[0]?.curves ?? { "position, cm": 0 });
  element("quantity").append(...quantities.map((each) => made("option", each)));
  element("slider").max = flight.end;
  element("no-3d").hidden = hasWebGl;
  drawStrips();
  await drawPlots();
  await drawSpace();
  listen();
  moveTo(Number(element("slider").dataset.first));
  document.body.dataset.ready = "";
}

start();
