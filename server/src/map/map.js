// The page: fetches frames, and keeps the panel and the controls.

import { View, drawAnswer, drawObjects, drawStrips, drawTiles, kindColour, workerColour } from "./draw.js";
import { addVertex, drawFences, isDrawing, showFences } from "./fences.js";
import { button, count, element, field, make, post, row } from "./panel.js";

/** @import {Answer, Point, Sighting} from "./draw.js" */
/** @import {Fence, FenceEvent} from "./fences.js" */
/** @typedef {{at?: Point, of?: string, k: number, kind: string, where?: string}} Query */
/** @typedef {{query: Query, label: string, answer?: Answer, panel?: HTMLElement}} Watch */
/**
 * @typedef {{objects: number[], updates: number, queries: number, splits: number, merges: number,
 *   latencies: Point[], operators: Record<string, number>}} Figures
 * @typedef {{isSphere: boolean, tiles: string | null, objects: Sighting[], inView: number,
 *   strips: number[][], answers: Answer[], figures: Figures,
 *   fences: Fence[], fenceCount: number, events: FenceEvent[]}} Frame
 */

const FRAME_MS = 150;
const RATE_MS = 3000;
const MOST_KINDS = 12;
const MOST_STANDING = 32;
/** A click this near an object, in pixels, is on it. */
const CLICK_REACH = 8;

const canvas = /** @type {HTMLCanvasElement} */ (element("map"));
const view = new View(canvas);

/** @type {Frame | undefined} */
let frame;
/** @type {Watch | undefined} */
let clicked;
/** @type {Watch | undefined} The query that the view stays centred on. */
let tracked;
/** @type {string | undefined} The id of the object whose fields are shown. */
let chosen;
/** @type {string | undefined} The last filter that the service has accepted. */
let where;
/** @type {Set<Watch>} */
const standing = new Set();
/** @type {Map<string, number>} */
const kinds = new Map();
/** @type {{time: number, figures: Figures}[]} */
const history = [];
let [mustFit, started] = [true, 0];

/** @param {string} colour @param {string} text */
function legend(colour, text) {
  const dot = Object.assign(make("span"), { className: "dot" });
  dot.style.background = colour;
  return make("li", dot, text);
}

/** @param {number} distance */
function length(distance) {
  if (!view.isSphere) return `${Number(distance.toPrecision(4))}`;
  return distance < 1000 ? `${Number(distance.toFixed(1))} m` : `${Number((distance / 1000).toFixed(2))} km`;
}

function settings() {
  return { k: Math.max(1, Math.min(100, Math.round(Number(field("k").value)) || 1)), kind: field("kind").value, where };
}

/** A filter that is refused leaves the one before in force. */
async function takeFilter() {
  const typed = field("where").value.trim() || undefined;
  try {
    await post("frame", { where: typed, queries: [] });
    where = typed;
    element("refusal").textContent = "";
    if (clicked) Object.assign(clicked.query, settings());
  } catch (error) {
    element("refusal").textContent = error instanceof Error ? error.message : `${error}`;
  }
}

async function showChosen() {
  const id = chosen;
  const { object } = id === undefined ? { object: null } : await post("v1/requests", { op: "get", id });
  element("object").hidden = id === undefined;
  element("object-id").textContent = object ? object.id : `${id} has gone`;
  const rows = object ? [["Kind", object.kind ?? "none"], ["Reported", object.reported], ...Object.entries(object.fields)] : [];
  element("object-fields").replaceChildren(...rows.map(([name, value]) => row(name, `${value}`)));
}

/** @param {Query} query */
function keep(query) {
  if (standing.size === MOST_STANDING) return;
  /** @type {Watch} */
  const watch = { query, label: `${++started}` };
  const place = query.of ?? query.at?.map((value) => value.toFixed(4)).join(", ");
  const title = make("span", make("b", `${watch.label}. `), `${query.k} ${query.kind} near ${place}${query.where ? ` where ${query.where}` : ""}`);
  const remove = () => standing.delete(watch) && watch.panel?.remove();
  const controls = [button("Track", () => (tracked = watch)), button("Remove", remove)];
  const change = Object.assign(make("p"), { className: "change" });
  watch.panel = make("section", make("header", title, ...controls), make("p"), change);
  standing.add(watch);
  element("standing").append(watch.panel);
}

/** @param {Watch} watch @param {Answer} answer */
function showStanding({ panel, answer: old }, answer) {
  const [before, after] = [old, answer].map((each) => each?.neighbors.map(({ id }) => id) ?? []);
  const left = before.filter((id) => !after.includes(id)).map((id) => `${id} left`);
  const entered = after.filter((id) => !before.includes(id)).map((id) => `${id} entered`);
  const [, members, change] = panel?.children ?? [];
  members.textContent = after.join(", ") || "No neighbours";
  if (old && left.length + entered.length > 0) change.textContent = [...left, ...entered].slice(0, 4).join(", ");
}

/** Rows are reused, or a button would vanish between the press and the release. @param {Answer} answer */
function showNearest({ neighbors }) {
  const table = element("nearest");
  while (table.children.length > neighbors.length) table.lastChild?.remove();
  for (const [rank, { id, distance }] of neighbors.entries()) {
    const line = table.children[rank] ?? table.appendChild(row("", "", make("button", "Follow")));
    line.children[0].textContent = id;
    line.children[1].textContent = length(distance);
    /** @type {HTMLElement} */ (line.children[2].firstChild).onclick = () => keep({ of: id, ...settings() });
  }
  element("hint").textContent = "No objects match.";
  element("hint").hidden = neighbors.length > 0;
  element("keep").hidden = false;
}

/** @param {Figures} figures */
function showFigures(figures) {
  const time = performance.now();
  while (history.length > 1 && history[1].time < time - RATE_MS) history.shift();
  history.push({ time, figures });
  const [old, seconds] = [history[0].figures, (time - history[0].time) / 1000 || 1];
  const strips = frame?.strips.reduce((sum, edges) => sum + Math.max(0, edges.length - 1), 0) ?? 0;
  element("rates").replaceChildren(
    row("Moves a second", count((figures.updates - old.updates) / seconds)),
    row("Queries a second", count((figures.queries - old.queries) / seconds)),
    ...figures.latencies.map(([share, latency]) => row(`Latency, p${count(100 * share)}`, `${(1000 * latency).toFixed(2)} ms`)),
    row("Strips, splits, merges", [strips, figures.splits, figures.merges].map(count).join(" · ")),
  );
  const workers = figures.objects.map((objects, worker) => legend(workerColour(worker), `Worker ${worker}: ${count(objects)}`));
  element("workers").replaceChildren(...workers);
  const busiest = Object.entries(figures.operators).sort((a, b) => b[1] - a[1]).slice(0, 5);
  const loads = busiest.map(([name, busy]) => {
    const value = Math.max(0, busy - (old.operators[name] ?? 0)) / seconds;
    return row(name, Object.assign(make("meter"), { value }), `${(100 * value).toFixed(1)}%`);
  });
  element("operators").replaceChildren(...loads);
}

/** @param {Sighting[]} objects */
function learnKinds(objects) {
  for (const [, , , kind] of objects) {
    if (kinds.has(kind) || kinds.size === MOST_KINDS) continue;
    element("kinds").append(legend(kindColour(kinds.size), kind || "no kind"));
    kinds.set(kind, kinds.size);
    if (kind) element("kind").append(new Option(kind, kind));
  }
}

function paint() {
  [view.width, view.height] = [canvas.clientWidth, canvas.clientHeight];
  [canvas.width, canvas.height] = [view.width * devicePixelRatio, view.height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  if (!pen || !frame) return;
  pen.scale(devicePixelRatio, devicePixelRatio);
  if (frame.tiles && view.isSphere) drawTiles(pen, view, frame.tiles);
  if (field("strips").checked) drawStrips(pen, view, frame.strips);
  drawObjects(pen, view, frame.objects, (kind) => (kinds.has(kind) ? kindColour(kinds.get(kind) ?? 0) : "#97a3b4"));
  drawFences(pen, view, frame.fences);
  for (const watch of [...standing, clicked]) if (watch?.answer) drawAnswer(pen, view, watch.answer, watch.label);
  const [distance, pixels] = view.scale();
  element("scale").textContent = length(distance);
  element("scale").style.width = `${pixels}px`;
}

async function refresh() {
  const [watches, isFitting] = [clicked ? [clicked, ...standing] : [...standing], mustFit];
  const wish = { view: isFitting ? null : view.bounds(), where, queries: watches.map(({ query }) => query) };
  frame = /** @type {Frame} */ (await post("frame", wish));
  view.isSphere = frame.isSphere;
  if (isFitting && frame.objects.length > 0) {
    view.fit(frame.objects);
    mustFit = false;
  }
  for (const [place, answer] of frame.answers.entries()) {
    if (watches[place].panel) showStanding(watches[place], answer);
    else if (watches[place] === clicked) showNearest(answer);
    watches[place].answer = answer;
  }
  const centre = tracked && standing.has(tracked) && tracked.answer?.centre;
  if (centre) view.centre = [centre[0], view.flatten(centre[1])];
  learnKinds(frame.objects);
  showFences(frame);
  showFigures(frame.figures);
  element("none").hidden = standing.size > 0;
  const thinned = frame.inView > frame.objects.length ? ` of about ${count(frame.inView)}` : "";
  element("status").textContent = `Showing ${count(frame.objects.length)}${thinned} objects`;
  paint();
  await showChosen();
}

async function poll() {
  try {
    if (!document.hidden) await refresh();
    setTimeout(poll, FRAME_MS);
  } catch (error) {
    element("status").textContent = `No data: ${error instanceof Error ? error.message : error}`;
    setTimeout(poll, 10 * FRAME_MS);
  }
}

/** @param {number} left @param {number} top */
function ask(left, top) {
  if (isDrawing()) return look(() => addVertex(view.toWorld(left, top)));
  clicked = { query: { at: view.toWorld(left, top), ...settings() }, label: "" };
  let nearest = CLICK_REACH;
  chosen = undefined;
  for (const [id, x, y] of frame?.objects ?? []) {
    const [across, down] = view.toPixel(x, y);
    const distance = Math.hypot(across - left, down - top);
    if (distance < nearest) [nearest, chosen] = [distance, id];
  }
}

/** @param {() => void} move */
function look(move) {
  move();
  requestAnimationFrame(paint);
}

/** The pixels dragged since the press, while there is one. @type {number | undefined} */
let dragged;
canvas.onpointerdown = (event) => {
  dragged = 0;
  canvas.setPointerCapture(event.pointerId);
};
canvas.onpointermove = ({ movementX, movementY }) => {
  if (dragged === undefined) return;
  dragged += Math.hypot(movementX, movementY);
  tracked = undefined;
  look(() => view.pan(movementX, movementY));
};
canvas.onpointerup = ({ offsetX, offsetY }) => {
  if (dragged !== undefined && dragged < 4) ask(offsetX, offsetY);
  dragged = undefined;
};
canvas.onwheel = (event) => {
  event.preventDefault();
  look(() => view.magnify(Math.exp(-event.deltaY / 400), event.offsetX, event.offsetY));
};
canvas.onkeydown = ({ key }) => {
  /** @type {Record<string, () => void>} */
  const moves = {
    ArrowLeft: () => view.pan(80, 0),
    ArrowRight: () => view.pan(-80, 0),
    ArrowUp: () => view.pan(0, 80),
    ArrowDown: () => view.pan(0, -80),
    "+": () => view.magnify(2),
    "-": () => view.magnify(0.5),
    Enter: () => ask(view.width / 2, view.height / 2),
  };
  if (key in moves) look(moves[key]);
};
element("in").onclick = () => look(() => view.magnify(2));
element("out").onclick = () => look(() => view.magnify(0.5));
element("fit").onclick = () => ([mustFit, tracked] = [true, undefined]);
element("keep").onclick = () => clicked && keep({ ...clicked.query });
element("k").oninput = element("kind").oninput = () => clicked && Object.assign(clicked.query, settings());
element("where").onchange = takeFilter;
window.onresize = element("strips").oninput = paint;
void poll();
