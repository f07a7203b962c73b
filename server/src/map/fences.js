// Fences on the page: their outlines and counts, the latest events, and drawing a new one.

import { button, count, element, field, make, post, row } from "./panel.js";

/** @import {Point, View} from "./draw.js" */
/** @typedef {{id: string, count: number, parts: Point[][][]}} Fence */
/** @typedef {[time: string | null, fence: string, change: string, id: string]} FenceEvent */

const COLOUR = "#ffd166";
const MOST_LISTED = 6;
/** A narrower fence, in pixels, gets no label. */
const LEAST_LABELLED = 36;

/** The vertices so far, while a fence is being drawn. @type {Point[] | undefined} */
let draft;

export const isDrawing = () => draft !== undefined;

/** @param {Point} at */
export function addVertex(at) {
  draft?.push(at);
  showControls();
}

function showControls() {
  element("draw").hidden = isDrawing();
  element("drawing").hidden = !isDrawing();
  field("finish").disabled = (draft?.length ?? 0) < 3;
}

/** @param {Point[] | undefined} vertices */
function setDraft(vertices) {
  draft = vertices;
  element("fence-refusal").textContent = "";
  showControls();
}

/** Returns whether the service has taken it. @param {object} request */
async function send(request) {
  const reply = await post("v1/requests", request).catch((error) => ({ error: `${error}` }));
  element("fence-refusal").textContent = reply.error ?? "";
  return reply.ok === true;
}

async function finish() {
  if (!draft) return;
  const within = { type: "Polygon", coordinates: [[...draft, draft[0]]] };
  if (await send({ op: "fence", id: field("fence-id").value, within })) setDraft(undefined);
}

/** @param {{fences: Fence[], fenceCount: number, events: FenceEvent[]}} frame */
export function showFences({ fences, fenceCount, events }) {
  const fullest = [...fences].sort((a, b) => b.count - a.count).slice(0, MOST_LISTED);
  const [table, listed] = [element("fences"), fences.filter((fence) => fullest.includes(fence))];
  // A row stays with its fence, so that a button never removes another than it did when it was pressed.
  const rows = new Map([...table.children].map((line) => [line.children[0].textContent, line]));
  const lines = listed.map(({ id }) => rows.get(id) ?? row(id, "", button("Remove", () => void send({ op: "unfence", id }))));
  for (const [place, line] of lines.entries()) line.children[1].textContent = count(listed[place].count);
  if (lines.length !== table.children.length || lines.some((line, place) => line !== table.children[place])) table.replaceChildren(...lines);
  element("fence-count").textContent = fences.length < fenceCount ? `${count(fences.length)} of ${count(fenceCount)} are drawn.` : "";
  const told = events.map(([time, fence, change, id]) => row(`${id} ${change === "enter" ? "entered" : "left"} ${fence}`, make("time", time?.slice(11, 19) ?? "")));
  element("events").replaceChildren(...told);
}

/** @param {CanvasRenderingContext2D} pen @param {View} view @param {Point[][]} rings */
function trace(pen, view, rings) {
  pen.beginPath();
  for (const ring of rings) {
    for (const [place, at] of ring.entries()) pen[place === 0 ? "moveTo" : "lineTo"](...view.toPixel(...at));
    pen.closePath();
  }
}

/** @param {CanvasRenderingContext2D} pen @param {View} view @param {Fence} fence */
function drawLabel(pen, view, { id, count: members, parts }) {
  let [left, right, top, bottom] = [Infinity, -Infinity, Infinity, -Infinity];
  const longest = parts.flat().reduce((a, b) => (b.length > a.length ? b : a), []);
  for (const [x, y] of longest.map((at) => view.toPixel(...at))) {
    [left, right, top, bottom] = [Math.min(left, x), Math.max(right, x), Math.min(top, y), Math.max(bottom, y)];
  }
  if (right - left < LEAST_LABELLED) return;
  const [text, x, y] = [`${id.slice(0, 24)}: ${count(members)}`, (left + right) / 2, (top + bottom) / 2];
  const width = pen.measureText(text).width + 10;
  pen.fillStyle = "#0e1319e6";
  pen.fillRect(x - width / 2, y - 10, width, 20);
  pen.fillStyle = COLOUR;
  pen.fillText(text, x, y + 4);
}

/** @param {CanvasRenderingContext2D} pen @param {View} view @param {Fence[]} fences */
export function drawFences(pen, view, fences) {
  Object.assign(pen, { strokeStyle: COLOUR, fillStyle: `${COLOUR}22`, lineWidth: 1.5, font: "bold 12px sans-serif", textAlign: "center" });
  for (const rings of fences.flatMap(({ parts }) => parts)) {
    // A part beyond 180 degrees is also seen in the west.
    const wraps = view.isSphere && rings.flat().some(([x]) => x > 180);
    for (const shift of wraps ? [0, 360] : [0]) {
      trace(pen, view, rings.map((ring) => ring.map(([x, y]) => /** @type {Point} */ ([x - shift, y]))));
      pen.fill("evenodd");
      pen.stroke();
    }
  }
  for (const fence of fences) drawLabel(pen, view, fence);
  if (!draft) return;
  pen.strokeStyle = pen.fillStyle = "#fff";
  trace(pen, view, [draft]);
  pen.stroke();
  for (const [x, y] of draft.map((at) => view.toPixel(...at))) pen.fillRect(x - 3, y - 3, 6, 6);
}

element("draw").onclick = () => {
  field("fence-id").value = `zone-${Date.now().toString(36).slice(-4)}`;
  setDraft([]);
};
element("cancel").onclick = () => setDraft(undefined);
element("finish").onclick = finish;
