// The spectrogram of one recording, which pans, zooms and plays. Screens add layers and a tool.
import { bytes, get, report } from "../lib/api.js";
import { box, button, clamp, fill, h, select, text } from "../lib/dom.js";
import { shortcuts } from "../lib/keys.js";
import { baseName, state, stepFile, update } from "../lib/state.js";
import {
  COLOURS,
  N_BINS,
  columnsImage,
  inkPalette,
  rectangle,
  sharpCanvas,
  ticks,
  write,
} from "./paint.js";
import * as player from "./player.js";

const LEFT = 44,
  BOTTOM = 20,
  SHORTEST_S = 0.02,
  USUAL_S = 4;
export const LANE = 28; // above the spectrogram, for labels
const views = new Map(); // the last of each recording, so that a change of screen keeps the place
const moments = new Map();
const AROUND_S = 0.75;

/** Has the next sonogram of that recording begin around this moment. */
export function lookAt(file, timeS) {
  views.set(file, [timeS - AROUND_S, timeS + AROUND_S]);
  moments.set(file, timeS);
}

/** The moment that was last asked for in a recording, once. */
export function takeMoment(file) {
  const timeS = moments.get(file);
  moments.delete(file);
  return timeS;
}

export class Sonogram {
  layers = []; // each is called as layer(context, sonogram)
  tool = null; // given the press, it returns { move(timeS), end(timeS, hasMoved) }, or nothing to pan
  hover = null; // given a place, it returns the pointer's shape
  onView = () => {}; // called when a new view has been drawn
  file = null;
  about = null;
  fromS = 0;
  toS = 1;

  #tile = null;
  #whole = null;
  #isFetching = false;
  #contrast = 0;

  constructor(signal, { classes = "sonogram", extras = [] } = {}) {
    this.picture = sharpCanvas(
      { class: classes, "aria-label": "Spectrogram" },
      (...all) => this.#draw(...all),
      signal,
    );
    this.overview = sharpCanvas(
      { class: "overview", "aria-label": "The whole recording" },
      (...all) => this.#drawOverview(...all),
      signal,
    );
    this.picture.onResize = () => this.#fetch();
    this.title = box("row");
    const contrast = h("input", {
      type: "range",
      min: -40,
      max: 40,
      value: 0,
      oninput: () => this.#setContrast(Number(contrast.value)),
    });
    const bar = box(
      "row",
      button("▶ Play", () => this.togglePlay(), { key: "Space" }),
      button("−", () => this.zoom(2), { "aria-label": "Zoom out" }),
      button("+", () => this.zoom(0.5), { "aria-label": "Zoom in" }),
      h("label", { class: "check quiet" }, "Contrast ", contrast),
      box("row push", extras),
    );
    this.element = box("card", this.title, this.picture.canvas, this.overview.canvas, bar);
    this.#listen();
    signal.addEventListener("abort", player.stop);
    shortcuts(
      [
        ["Space", "Play what is in view, or stop", () => this.togglePlay()],
        ["↑", "Zoom in, as the wheel does", () => this.zoom(0.5)],
        ["↓", "Zoom out", () => this.zoom(2)],
        ["←", "Earlier; Shift and the wheel also pan", () => this.pan(-0.5)],
        ["→", "Later", () => this.pan(0.5)],
        ["PageDown", "The next recording", () => stepFile(1)],
        ["PageUp", "The one before", () => stepFile(-1)],
      ],
      signal,
    );
  }

  /** False if it cannot be shown, or another has been asked for meanwhile. */
  async open(file) {
    player.stop();
    [this.file, this.about, this.#tile, this.#whole] = [file, null, null, null];
    this.redraw();
    try {
      const about = await get("recording", { file });
      const channel = Math.min(state.channel, about.n_channels - 1);
      const whole = await this.#levels(file, 0, about.duration_s || 1, 1000, channel);
      if (file !== this.file) return false;
      [this.about, this.#whole, this.channel] = [about, whole, channel];
    } catch (error) {
      if (file === this.file)
        fill(this.title, h("h2", {}, baseName(file)), text("bad", error.message));
      return false;
    }
    if (this.channel !== state.channel) return (update({ channel: this.channel }), false);
    this.#showTitle();
    this.#setContrast(this.#contrast);
    this.show(...(views.get(file) ?? this.#firstView()));
    return true;
  }

  x = (timeS) =>
    LEFT + ((timeS - this.fromS) / (this.toS - this.fromS)) * (this.picture.width - LEFT);
  y = (hz) => LANE + this.height * (1 - hz / this.about.top_hz);
  timeAt = (x) => this.fromS + ((x - LEFT) / (this.picture.width - LEFT)) * (this.toS - this.fromS);

  get height() {
    return this.picture.height - LANE - BOTTOM;
  }

  redraw() {
    this.picture.redraw();
    this.overview.redraw();
  }

  show(fromS, toS) {
    if (!this.about) return;
    const spanS = clamp(toS - fromS, SHORTEST_S, Math.max(SHORTEST_S, this.about.duration_s));
    this.fromS = clamp(fromS, 0, Math.max(0, this.about.duration_s - spanS));
    this.toS = this.fromS + spanS;
    views.set(this.file, [this.fromS, this.toS]);
    this.redraw();
    this.#fetch();
  }

  zoom(factor, aroundS = (this.fromS + this.toS) / 2) {
    this.show(aroundS + factor * (this.fromS - aroundS), aroundS + factor * (this.toS - aroundS));
  }

  pan(share) {
    const shiftS = share * (this.toS - this.fromS);
    this.show(this.fromS + shiftS, this.toS + shiftS);
  }

  /** Pans only if the span is not in view. */
  reveal(fromS, toS) {
    if (fromS < this.fromS || toS > this.toS)
      this.pan((fromS - this.fromS) / (this.toS - this.fromS) - 0.25);
  }

  togglePlay(fromS = this.fromS, toS = this.toS) {
    if (player.position() !== null || !this.about) return player.stop();
    player.play(this.file, fromS, toS);
    const follow = () => (
      this.picture.redraw(),
      player.position() !== null && requestAnimationFrame(follow)
    );
    follow();
  }

  #showTitle() {
    const { duration_s: durationS, rate_hz: rateHz, n_channels: n, note } = this.about;
    const channels = select(
      [...Array(n).keys()].map((k) => [k, `channel ${k}`]),
      this.channel,
      (channel) => update({ channel }),
    );
    channels.setAttribute("aria-label", "Channel");
    fill(
      this.title,
      h("h2", { title: this.file }, baseName(this.file)),
      text("quiet", `${durationS.toFixed(1)} s · ${rateHz / 1000} kHz`),
      n > 1 && channels,
      note && text("bad", note),
    );
  }

  /** The few seconds with the most sound. */
  #firstView() {
    const { n, levels } = this.#whole;
    const nShown = Math.max(1, Math.round((n * USUAL_S) / this.about.duration_s));
    const totals = [0];
    for (let x = 0; x < n; x++)
      totals.push(totals[x] + Math.max(...levels.subarray(x * N_BINS + 12, (x + 1) * N_BINS)));
    let best = 0;
    for (let x = 0; x + nShown <= n; x++)
      if (totals[x + nShown] - totals[x] > totals[best + nShown] - totals[best]) best = x;
    const fromS = (best / n) * this.about.duration_s;
    return [fromS, fromS + USUAL_S];
  }

  #setContrast(contrast) {
    this.#contrast = contrast;
    if (!this.#whole) return;
    const sorted = this.#whole.levels.toSorted();
    const top = Math.max(sorted[Math.floor(0.999 * (sorted.length - 1))], 60);
    const floor = Math.max(sorted[sorted.length >> 2] + 8, top - 115);
    this.palette = inkPalette(Math.min(floor + contrast, top - 15), top);
    for (const tile of [this.#whole, this.#tile]) if (tile) this.#paint(tile);
    this.redraw();
  }

  #paint(tile) {
    tile.image = new OffscreenCanvas(tile.n, N_BINS);
    tile.image
      .getContext("2d")
      .putImageData(columnsImage(tile.levels, 0, N_BINS, tile.n, this.palette), 0, 0);
  }

  async #levels(file, fromS, toS, nColumns, channel) {
    const levels = await bytes("spectrogram", {
      file,
      channel,
      from_s: fromS,
      to_s: toS,
      n_columns: nColumns,
    });
    return { file, fromS, toS, levels, nColumns, n: levels.length / N_BINS };
  }

  /** One request at a time, and then the view as it is by then. */
  async #fetch() {
    const nColumns = clamp(Math.round(this.picture.width - LEFT), 1, 2048);
    const isDrawn =
      ["file", "fromS", "toS"].every((key) => this.#tile?.[key] === this[key]) &&
      this.#tile.nColumns === nColumns;
    if (this.#isFetching || !this.about || !this.picture.width) return;
    if (isDrawn) return this.onView();
    this.#isFetching = true;
    try {
      const tile = await this.#levels(this.file, this.fromS, this.toS, nColumns, this.channel);
      if (tile.file === this.file && this.about) this.#paint((this.#tile = tile));
    } catch (error) {
      return report(error);
    } finally {
      this.#isFetching = false;
    }
    this.picture.redraw();
    return this.#fetch();
  }

  #draw(context, width, height) {
    if (!this.about) return;
    context.save();
    context.beginPath();
    context.rect(LEFT, 0, width - LEFT, height - BOTTOM);
    context.clip();
    for (const tile of [this.#whole, this.#tile].filter(Boolean)) {
      context.drawImage(
        tile.image,
        this.x(tile.fromS),
        LANE,
        this.x(tile.toS) - this.x(tile.fromS),
        this.height,
      );
    }
    for (const layer of this.layers) layer(context, this);
    if (player.position() !== null)
      rectangle(context, COLOURS.green, this.x(player.position()), 0, 2, height);
    context.restore();
    context.strokeStyle = COLOURS.line;
    context.lineWidth = 1;
    context.strokeRect(LEFT + 0.5, LANE + 0.5, width - LEFT - 1, this.height);
    for (const hz of ticks(1, this.about.top_hz * 0.95, 5))
      write(context, `${hz / 1000} kHz`, LEFT - 5, this.y(hz), { align: "right" });
    for (const timeS of ticks(this.fromS, this.toS, width / 100)) {
      rectangle(context, COLOURS.grey, this.x(timeS), height - BOTTOM, 1, 4);
      write(context, `${timeS} s`, Math.min(this.x(timeS), width - 20), height - 8, {
        align: "center",
      });
    }
    this.picture.canvas.dataset.drawn = this.#tile ? `${this.#tile.fromS} ${this.#tile.toS}` : "";
  }

  #drawOverview(context, width, height) {
    if (!this.about) return;
    const x = (timeS) => LEFT + (timeS / this.about.duration_s) * (width - LEFT);
    context.drawImage(this.#whole.image, LEFT, 0, width - LEFT, height);
    rectangle(context, "#e9edf2b0", LEFT, 0, x(this.fromS) - LEFT, height);
    rectangle(context, "#e9edf2b0", x(this.toS), 0, width, height);
    context.strokeStyle = COLOURS.blue;
    context.lineWidth = 1.5;
    context.strokeRect(
      x(this.fromS) + 1,
      1,
      Math.max(2, x(this.toS) - x(this.fromS) - 2),
      height - 2,
    );
    write(context, "all", LEFT - 5, height / 2, { align: "right" });
  }

  #listen() {
    const canvas = this.picture.canvas;
    const place = (event) => ({
      x: event.offsetX,
      y: event.offsetY,
      timeS: clamp(this.timeAt(event.offsetX), 0, this.about.duration_s),
    });
    canvas.addEventListener(
      "wheel",
      (event) => {
        event.preventDefault();
        const across = event.shiftKey ? event.deltaX + event.deltaY : event.deltaX;
        if (Math.abs(across) >= Math.abs(event.deltaY)) this.pan(across / this.picture.width);
        else this.zoom(Math.exp(clamp(event.deltaY, -200, 200) / 400), this.timeAt(event.offsetX));
      },
      { passive: false },
    );
    canvas.addEventListener("pointermove", (event) => {
      if (this.about && !event.buttons)
        canvas.style.cursor = this.hover?.(place(event)) ?? (this.tool ? "crosshair" : "grab");
    });
    canvas.addEventListener("pointerdown", (press) => {
      if (!this.about || press.button !== 0 || press.offsetX < LEFT) return;
      const [start, heldS] = [place(press), this.timeAt(press.offsetX)];
      const drag = this.tool?.(start);
      let hasMoved = false;
      follow(
        press,
        (event) => {
          hasMoved ||= Math.abs(event.offsetX - start.x) > 3;
          if (hasMoved && drag) drag.move(place(event).timeS);
          else if (hasMoved)
            this.pan((heldS - this.timeAt(event.offsetX)) / (this.toS - this.fromS));
          this.picture.redraw();
        },
        (event) => (drag?.end(place(event).timeS, hasMoved), this.picture.redraw()),
      );
    });
    const jump = (event) => {
      const timeS =
        ((event.offsetX - LEFT) / (this.overview.width - LEFT)) * (this.about?.duration_s ?? 0);
      this.pan((timeS - this.fromS) / (this.toS - this.fromS) - 0.5);
    };
    this.overview.canvas.addEventListener(
      "pointerdown",
      (press) => (jump(press), follow(press, jump, () => {})),
    );
  }
}

/** Follows the pointer from a press until it is let go. */
export function follow(press, move, end) {
  const done = new AbortController();
  document.activeElement?.blur();
  press.target.setPointerCapture(press.pointerId);
  press.target.addEventListener("pointermove", move, { signal: done.signal });
  for (const kind of ["pointerup", "pointercancel"]) {
    press.target.addEventListener(kind, (event) => (done.abort(), end(event)), {
      signal: done.signal,
    });
  }
}
