// What every picture shares: colours, marks, axes, and a canvas that is sharp on any screen.
import { h } from "../lib/dom.js";

export const COLOURS = {
  ink: "#1b2430",
  quiet: "#5a6675",
  line: "#dce1e7",
  blue: "#0072b2",
  sky: "#56b4e9",
  red: "#d55e00",
  orange: "#e69f00",
  green: "#009e73",
  grey: "#8a94a0",
};
export const FONT = "12px system-ui, sans-serif";
export const N_BINS = 128;

/** `draw(context, width, height)` is called for each `redraw()`, and when the size changes. */
export function sharpCanvas(properties, draw, signal) {
  const canvas = h("canvas", { role: "img", ...properties });
  const context = canvas.getContext("2d", { alpha: false });
  const picture = { canvas, width: 0, height: 0, redraw };
  let isDue = false;

  function redraw() {
    if (isDue) return;
    isDue = true;
    requestAnimationFrame(() => {
      isDue = false;
      if (!picture.width) return;
      context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
      context.fillStyle = "#fff";
      context.fillRect(0, 0, picture.width, picture.height);
      context.font = FONT;
      draw(context, picture.width, picture.height);
    });
  }

  const observer = new ResizeObserver(() => {
    if (!canvas.isConnected) return observer.disconnect();
    [picture.width, picture.height] = [canvas.clientWidth, canvas.clientHeight];
    [canvas.width, canvas.height] = [
      picture.width * devicePixelRatio,
      picture.height * devicePixelRatio,
    ];
    picture.onResize?.();
    redraw();
  });
  observer.observe(canvas);
  signal.addEventListener("abort", () => observer.disconnect());
  return picture;
}

/** Pixels for each level from the server: white at `floor`, and dark blue ink at `top`. */
export function inkPalette(floor, top) {
  const stops = [
    [255, 255, 255],
    [176, 196, 216],
    [62, 98, 138],
    [8, 18, 38],
  ];
  return Uint32Array.from({ length: 256 }, (_, level) => {
    const at = Math.max(0, Math.min(2.999, (3 * (level - floor)) / (top - floor)));
    const [r, g, b] = stops[Math.floor(at)].map(
      (low, n) => low + (at % 1) * (stops[Math.floor(at) + 1][n] - low),
    );
    return (255 << 24) | (b << 16) | (g << 8) | r;
  });
}

/** An image of `n` columns that begin at `first` in `levels`, `stride` bytes apart. */
export function columnsImage(levels, first, stride, n, palette) {
  const image = new ImageData(n, N_BINS);
  const pixels = new Uint32Array(image.data.buffer);
  for (let x = 0; x < n; x++) {
    for (let bin = 0; bin < N_BINS; bin++)
      pixels[(N_BINS - 1 - bin) * n + x] = palette[levels[first + x * stride + bin]];
  }
  return image;
}

export const OUTCOMES = {
  delivered: ["▼", COLOURS.red],
  catch: ["◇", COLOURS.blue],
  withheld: ["●", COLOURS.grey],
};

/** A filled triangle for feedback, an open diamond for a catch trial, and else a dot. */
export function drawMark(context, outcome, x, y, size = 5) {
  context.fillStyle = context.strokeStyle = (OUTCOMES[outcome] ?? ["", COLOURS.blue])[1];
  context.beginPath();
  const corners = {
    delivered: [
      [-1, -1],
      [1, -1],
      [0, 1],
    ],
    catch: [
      [-1, 0],
      [0, -1],
      [1, 0],
      [0, 1],
    ],
  }[outcome];
  if (corners) for (const [dx, dy] of corners) context.lineTo(x + size * dx, y + size * dy);
  else context.arc(x, y, 0.65 * size, 0, 2 * Math.PI);
  context.closePath();
  context.lineWidth = 1.5;
  outcome === "catch" ? context.stroke() : context.fill();
}

export function outcomeKey() {
  return Object.entries(OUTCOMES).map(([name, [sign, colour]]) => {
    const mark = h("span", {}, sign);
    mark.style.color = colour;
    return h("span", { class: "quiet" }, mark, ` ${name}`);
  });
}

/** About `n` round numbers between two. */
export function ticks(low, high, n) {
  const rough = (high - low) / Math.max(1, n);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) =>
    Number(((first + k) * step).toPrecision(12)),
  );
}

export function write(context, words, x, y, { align = "left", colour = COLOURS.quiet } = {}) {
  Object.assign(context, { textAlign: align, textBaseline: "middle", fillStyle: colour });
  context.fillText(words, x, y);
}

export function rectangle(context, colour, x, y, width, height) {
  context.fillStyle = colour;
  context.fillRect(x, y, width, height);
}

/** Limits for an axis that a few octave errors cannot stretch. */
export function usualRange(values) {
  const sorted = values.toSorted((a, b) => a - b);
  const at = (share) => sorted[Math.round(share * (sorted.length - 1))];
  const reach = 2.5 * (at(0.75) - at(0.25));
  const [low, high] = [Math.max(at(0), at(0.25) - reach), Math.min(at(1), at(0.75) + reach)];
  const margin = 0.1 * (high - low) || 0.005 * high;
  return [low - margin, high + margin];
}
