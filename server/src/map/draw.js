// The view of the world, and drawing a frame on the canvas.

/** @typedef {[number, number]} Point */
/** @typedef {[id: string, x: number, y: number, kind: string]} Sighting */
/** @typedef {{centre: Point | null, neighbors: {id: string, at: Point, distance: number}[]}} Answer */

const DEGREE = Math.PI / 180;
const METRES_PER_DEGREE = 111195;
const KINDS = ["#4fd1a5", "#f2a65a", "#6cb4ff", "#e87bd0", "#e8e06b", "#ff7b7b", "#a99bff"];
const WORKERS = ["#3f8cff", "#c765e8", "#2fbf8f", "#e8a33d", "#e85d6f", "#52c7d9"];

/** @param {number} place */
export const kindColour = (place) => KINDS[place % KINDS.length];
/** @param {number} worker */
export const workerColour = (worker) => WORKERS[worker % WORKERS.length];
/** @param {number} value @param {number} most */
const within = (value, most) => Math.max(-most, Math.min(most, value));

/** The sphere is shown in Web Mercator, with degrees of longitude as the unit. */
export class View {
  isSphere = true;
  /** @type {Point} */
  centre = [0, 0];
  /** Pixels a unit. */
  zoom = 2;

  /** @param {HTMLCanvasElement} canvas */
  constructor(canvas) {
    this.canvas = canvas;
    this.width = canvas.clientWidth;
    this.height = canvas.clientHeight;
  }

  /** @param {number} y */
  flatten(y) {
    return this.isSphere ? Math.asinh(Math.tan(within(y, 89.9) * DEGREE)) / DEGREE : y;
  }

  /** @param {number} x @param {number} y @returns {Point} */
  toPixel(x, y) {
    const [east, north] = [x - this.centre[0], this.flatten(y) - this.centre[1]];
    return [this.width / 2 + east * this.zoom, this.height / 2 - north * this.zoom];
  }

  /** @param {number} left @param {number} top @returns {Point} */
  toWorld(left, top) {
    const x = this.centre[0] + (left - this.width / 2) / this.zoom;
    const y = this.centre[1] - (top - this.height / 2) / this.zoom;
    return this.isSphere ? [within(x, 180), Math.atan(Math.sinh(y * DEGREE)) / DEGREE] : [x, y];
  }

  bounds() {
    return [...this.toWorld(0, this.height), ...this.toWorld(this.width, 0)];
  }

  /** @param {number} right @param {number} down */
  pan(right, down) {
    this.centre = [this.centre[0] - right / this.zoom, this.centre[1] + down / this.zoom];
  }

  /** @param {number} factor @param {number} left @param {number} top */
  magnify(factor, left = this.width / 2, top = this.height / 2) {
    this.pan(this.width / 2 - left, this.height / 2 - top);
    this.zoom = this.isSphere ? Math.max(1, Math.min(5e6, this.zoom * factor)) : this.zoom * factor;
    this.pan(left - this.width / 2, top - this.height / 2);
  }

  /** Shows all but the outliers. @param {Sighting[]} objects */
  fit(objects) {
    const skipped = Math.floor(objects.length / 200);
    const [xs, ys] = [objects.map(([, x]) => x), objects.map(([, , y]) => this.flatten(y))]
      .map((values) => values.sort((a, b) => a - b))
      .map((values) => [values[skipped], values[values.length - 1 - skipped]]);
    this.centre = [(xs[0] + xs[1]) / 2, (ys[0] + ys[1]) / 2];
    const zoom = 0.88 * Math.min(this.width / (xs[1] - xs[0]), this.height / (ys[1] - ys[0]));
    this.zoom = Number.isFinite(zoom) ? zoom : 5000;
  }

  /** A round distance, and its pixels. */
  scale() {
    const latitude = this.toWorld(0, this.height / 2)[1];
    const pixel = (this.isSphere ? METRES_PER_DEGREE * Math.cos(latitude * DEGREE) : 1) / this.zoom;
    const power = 10 ** Math.floor(Math.log10(160 * pixel));
    const distance = power * ([5, 2].find((step) => step * power <= 160 * pixel) ?? 1);
    return [distance, distance / pixel];
  }
}

/** @type {Map<string, HTMLImageElement>} */
const tiles = new Map();

/** @param {CanvasRenderingContext2D} pen @param {View} view @param {string} template */
export function drawTiles(pen, view, template) {
  const level = Math.max(0, Math.min(19, Math.round(Math.log2((view.zoom * 360) / 256))));
  const [count, side] = [2 ** level, (360 * view.zoom) / 2 ** level];
  const left = view.width / 2 - (view.centre[0] + 180) * view.zoom;
  const top = view.height / 2 - (180 - view.centre[1]) * view.zoom;
  if (tiles.size > 500) tiles.clear();
  pen.globalAlpha = 0.45;
  for (let x = Math.max(0, Math.floor(-left / side)); x < count && left + x * side < view.width; x++) {
    for (let y = Math.max(0, Math.floor(-top / side)); y < count && top + y * side < view.height; y++) {
      const address = template.replace("{z}", `${level}`).replace("{x}", `${x}`).replace("{y}", `${y}`);
      const tile = tiles.get(address) ?? Object.assign(new Image(), { src: address });
      tiles.set(address, tile);
      if (tile.naturalWidth > 0) pen.drawImage(tile, left + x * side, top + y * side, side, side);
    }
  }
  pen.globalAlpha = 1;
}

/** @param {CanvasRenderingContext2D} pen @param {View} view @param {number[][]} workers */
export function drawStrips(pen, view, workers) {
  for (const [worker, edges] of workers.entries()) {
    const lefts = edges.map((x) => Math.max(-1, Math.min(view.width + 1, view.toPixel(x, 0)[0])));
    pen.fillStyle = workerColour(worker);
    for (let strip = 0; strip + 1 < lefts.length; strip++) {
      const width = lefts[strip + 1] - lefts[strip];
      pen.globalAlpha = strip % 2 ? 0.05 : 0.12;
      pen.fillRect(lefts[strip], 0, width, view.height);
      pen.globalAlpha = 0.9;
      pen.fillRect(lefts[strip], 0, Math.max(1, width - 1), 6);
    }
  }
  pen.globalAlpha = 1;
}

/**
 * @param {CanvasRenderingContext2D} pen @param {View} view @param {Sighting[]} objects
 * @param {(kind: string) => string} colour
 */
export function drawObjects(pen, view, objects, colour) {
  const side = objects.length > 1500 ? 2.5 : 5;
  for (const [, x, y, kind] of objects) {
    const [left, top] = view.toPixel(x, y);
    pen.fillStyle = colour(kind);
    pen.fillRect(left - side / 2, top - side / 2, side, side);
  }
}

/** @param {CanvasRenderingContext2D} pen @param {View} view @param {Answer} answer @param {string} label */
export function drawAnswer(pen, view, { centre, neighbors }, label) {
  if (!centre) return;
  const [left, top] = view.toPixel(...centre);
  pen.strokeStyle = pen.fillStyle = "#fff";
  pen.lineWidth = 1.25;
  pen.beginPath();
  for (const [x, y] of neighbors.map(({ at }) => view.toPixel(...at))) {
    pen.moveTo(left, top);
    pen.lineTo(x, y);
    pen.moveTo(x + 4, y);
    pen.arc(x, y, 4, 0, 2 * Math.PI);
  }
  pen.stroke();
  pen.beginPath();
  pen.arc(left, top, label ? 9 : 4, 0, 2 * Math.PI);
  pen.fill();
  Object.assign(pen, { fillStyle: "#0e1319", font: "bold 12px sans-serif", textAlign: "center" });
  pen.fillText(label, left, top + 4);
}
