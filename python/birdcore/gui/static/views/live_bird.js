// One bird of a running rig: its sound as it comes, today's pitches, and the days before.
import { box, button, clamp, fill, h, percent, select, text } from "../lib/dom.js";
import {
  COLOURS,
  N_BINS,
  columnsImage,
  drawMark,
  inkPalette,
  rectangle,
  sharpCanvas,
  ticks,
  usualRange,
  write,
} from "./paint.js";

export const COLUMN_BYTES = N_BINS + 3; // as in rig/live/control.py
const MARKS = ["", "withheld", "catch", "delivered"];
const WHY = {
  warm_up: ", too few yet for a threshold",
  hours: ", outside the hours",
  block: ", not in its block",
  quota: ", quota used up",
};
const SHOWN_S = 6;
const PITCHES_EVERY_MS = 1500;
const MOST_RENDITIONS = 3000,
  LEFT = 46,
  LOW_SHARE = 0.8;

export class LiveBird {
  #ring = null;
  #nShown = 0;
  #isPitchesDue = false;
  #nColumns = 0;
  #marks = [];
  #top = 130;
  #floor = 60;
  #today = new Map(); // by rule: its renditions of the latest day
  #rule = null;
  #days = [];
  #found = {};
  #shownStatus = "";

  /** `control(action)` pauses or resumes this bird. */
  constructor(name, control, signal) {
    const picture = (label, draw) =>
      sharpCanvas({ "aria-label": `${label} of ${name}` }, draw.bind(this), signal);
    this.sound = picture("Live spectrogram", this.#drawSound);
    this.pitches = picture("Today's pitches", this.#drawPitches);
    this.learning = picture("Pitch by day", this.#drawDays);
    [this.name, this.facts, this.rules] = [name, box("row"), box("row")];
    this.meter = h("meter", {
      min: -70,
      max: 0,
      high: -3,
      optimum: -30,
      value: -70,
      "aria-label": "Input level",
    });
    this.pause = button("Pause feedback", () =>
      control(this.status.is_paused ? "resume" : "pause"),
    );
    const figure = (caption, { canvas }, classes = "") =>
      h("figure", { class: classes }, h("figcaption", {}, caption), canvas);
    this.element = box(
      "card bird",
      box(
        "row",
        h("h2", {}, name),
        this.meter,
        this.facts,
        box("row push", this.rules, this.pause),
      ),
      box(
        "pictures",
        figure("The last six seconds", this.sound, "scrolling"),
        figure("Today's pitches (Hz), and the threshold", this.pitches),
        figure("By day: median and middle half", this.learning),
      ),
    );
  }

  showStatus(status, { is_running: isRunning, top_hz: topHz, column_s: columnS }) {
    if (this.#nShown !== Math.round(SHOWN_S / columnS)) {
      this.#nShown = Math.round(SHOWN_S / columnS);
      this.#ring = new OffscreenCanvas(this.#nShown, N_BINS).getContext("2d", { alpha: false });
      rectangle(this.#ring, "#fff", 0, 0, this.#nShown, N_BINS);
    }
    if (isRunning !== this.isRunning) this.sound.redraw();
    Object.assign(this, { status, topHz, isRunning });
    this.pause.hidden = this.meter.hidden = !isRunning;
    this.meter.value = 3 * Math.round(status.peak_db / 3);
    const sum = (kind) => Object.values(status.counts).reduce((total, one) => total + one[kind], 0);
    const pairs = Object.values(Object.keys(this.#found).length ? this.#found : status.found);
    const [nFound, nSung] = [0, 1].map((n) => pairs.reduce((total, pair) => total + pair[n], 0));
    const facts = [status.is_paused, status.block, sum("heard"), sum("delivered"), nFound, nSung];
    if (this.#shownStatus === (this.#shownStatus = JSON.stringify(facts))) return;
    this.pause.textContent = status.is_paused ? "Resume feedback" : "Pause feedback";
    fill(
      this.facts,
      status.is_paused && text("chip alert", "feedback paused"),
      status.block && text("chip", `block ${status.block}`),
      text(
        "",
        h("strong", {}, sum("heard")),
        " heard, ",
        h("strong", {}, sum("delivered")),
        " delivered",
      ),
      nSung > 0
        ? text(
            `chip ${nFound < LOW_SHARE * nSung ? "alert" : ""}`,
            `${percent(nFound / nSung)} found, of ${nSung} sung`,
          )
        : text("quiet aside", "· share found: after a few bouts"),
    );
  }

  /** This bird's columns begin at `first` in `data`, `stride` bytes apart. */
  addColumns(data, first, stride, n) {
    const nSkipped = Math.max(0, n - this.#nShown);
    [first, n] = [first + nSkipped * stride, n - nSkipped];
    let [loudest, total] = [0, 0];
    for (let x = 0; x < n; x++) {
      const at = first + x * stride;
      for (let bin = 8; bin < N_BINS; bin += 4)
        [loudest, total] = [Math.max(loudest, data[at + bin]), total + data[at + bin]];
      if (data[at + N_BINS])
        this.#marks.push([this.#nColumns + x, ...data.subarray(at + N_BINS, at + COLUMN_BYTES)]);
    }
    // The ink follows the song's peak, and the paper the room's level.
    this.#top = Math.max(loudest, this.#top - 0.001 * n, 130);
    this.#floor = this.#nColumns
      ? Math.min(total / (30 * n), this.#floor + 0.005 * n)
      : total / (30 * n);
    const range = [
      Math.round(clamp(this.#floor + 14, this.#top - 115, this.#top - 40)),
      Math.round(this.#top),
    ];
    if (String(range) !== this.range)
      [this.range, this.palette] = [String(range), inkPalette(...range)];
    const [image, at] = [
      columnsImage(data, first, stride, n, this.palette),
      this.#nColumns % this.#nShown,
    ];
    this.#ring.putImageData(image, at, 0);
    if (at + n > this.#nShown) this.#ring.putImageData(image, at - this.#nShown, 0);
    this.#nColumns += n;
    this.#marks = this.#marks.filter(([column]) => column > this.#nColumns - this.#nShown);
    this.sound.redraw();
  }

  addRendition([, target, rule, outcome, time, hz, aboveHz, belowHz, reason]) {
    const key = `${target}, rule ${rule}`;
    if (!this.#today.has(key)) this.#addRule(key);
    const own = this.#today.get(key);
    if (own.length && own.at(-1).day !== time.slice(0, 10)) own.length = 0;
    if (
      own.push({
        day: time.slice(0, 10),
        time: time.slice(11, 16),
        outcome,
        reason,
        hz,
        limitsHz: [aboveHz, belowHz],
      }) > MOST_RENDITIONS
    )
      own.shift();
    if (key !== this.#rule || this.#isPitchesDue) return;
    this.#isPitchesDue = true;
    const redraw = () => ((this.#isPitchesDue = false), this.pitches.redraw());
    setTimeout(redraw, this.pitches.height > 100 ? 0 : PITCHES_EVERY_MS);
  }

  showDays(learning, found) {
    [this.#days, this.#found] = [learning, found ?? {}];
    this.learning.redraw();
  }

  #addRule(key) {
    this.#today.set(key, []);
    this.#rule ??= key;
    const choose = (chosen) => (
      (this.#rule = chosen),
      this.pitches.redraw(),
      this.learning.redraw()
    );
    fill(
      this.rules,
      this.#today.size > 1
        ? select([...this.#today.keys()], this.#rule, choose)
        : text("quiet aside", key),
    );
    this.learning.redraw();
  }

  #drawSound(context, width, height) {
    if (!this.#nColumns)
      return write(
        context,
        this.isRunning ? "Waiting for sound…" : "The rig is not running.",
        width / 2,
        height / 2,
        { align: "center" },
      );
    const [scale, at] = [width / this.#nShown, this.#nColumns % this.#nShown];
    context.imageSmoothingEnabled = height > 100;
    context.drawImage(this.#ring.canvas, Math.round(-at * scale), 0, width, height);
    context.drawImage(this.#ring.canvas, Math.round(-at * scale) + width, 0, width, height);
    for (const [column, mark, target, nSounding] of this.#marks) {
      const x = width - (this.#nColumns - column) * scale;
      if (MARKS[mark] === "delivered")
        rectangle(context, "#d55e0050", x, 0, Math.max(2, nSounding * scale), height);
      drawMark(context, MARKS[mark], x, 8, 6);
      if (this.#marks.length < 14 && height > 100)
        write(context, this.status.targets[target] ?? "", x + 9, 9, { colour: COLOURS.ink });
    }
    if (height > 100)
      for (const hz of ticks(1, 0.9 * this.topHz, 5))
        write(context, `${hz / 1000} kHz`, 2, height * (1 - hz / this.topHz));
    this.sound.canvas.dataset.lastMark =
      this.#marks.at(-1)?.[0] ?? this.sound.canvas.dataset.lastMark ?? "";
  }

  #drawPitches(context, width, height) {
    const own = this.#today.get(this.#rule) ?? [];
    if (!own.length)
      return write(context, "No rendition with a pitch yet.", width / 2, height / 2, {
        align: "center",
      });
    const limitsHz = own.at(-1).limitsHz.filter((hz) => hz !== null);
    const usual = usualRange(own.map((one) => one.hz));
    const y = pitchAxis(context, width, height, [
      Math.min(usual[0], ...limitsHz),
      Math.max(usual[1], ...limitsHz),
    ]);
    const x = (n) => LEFT + 6 + ((width - LEFT - 12) * n) / Math.max(own.length - 1, 30);
    own.forEach((one, n) =>
      drawMark(context, one.outcome, x(n), y(one.hz), own.length > 300 || height < 100 ? 2.5 : 4),
    );
    own.forEach((one, n) =>
      one.limitsHz.forEach(
        (hz) =>
          hz !== null &&
          rectangle(context, COLOURS.ink, x(n - 0.5), y(hz) - 0.75, x(1) - x(0) + 0.5, 1.5),
      ),
    );
    if (width > 330) write(context, `${own[0].day} ${own[0].time}`, LEFT, height - 7);
    write(
      context,
      `${own.length} until ${own.at(-1).time}${WHY[own.at(-1).reason] ?? ""}`,
      width,
      height - 7,
      { align: "right" },
    );
  }

  #drawDays(context, width, height) {
    const days =
      this.#days.find((one) => `${one.target}, rule ${one.rule}` === this.#rule)?.days ?? [];
    if (!days.length)
      return write(context, "No day to show yet.", width / 2, height / 2, { align: "center" });
    const [low, high] = [
      Math.min(...days.map((day) => day[1])),
      Math.max(...days.map((day) => day[3])),
    ];
    const y = pitchAxis(context, width, height, [
      low - 0.2 * (high - low) - 1,
      high + 0.2 * (high - low) + 1,
    ]);
    const x = (n) => LEFT + ((width - LEFT) * (n + 0.5)) / Math.max(days.length, 3);
    Object.assign(context, { strokeStyle: COLOURS.blue, lineWidth: 2 }).beginPath();
    days.forEach(([, lowHz, medianHz, highHz], n) => {
      rectangle(context, "#56b4e970", x(n) - 4, y(highHz), 8, y(lowHz) - y(highHz));
      rectangle(context, COLOURS.blue, x(n) - 6, y(medianHz) - 1.5, 12, 3);
      context.lineTo(x(n), y(medianHz));
    });
    context.stroke();
    const every = Math.ceil((days.length * 50) / (width - LEFT));
    days.forEach(
      ([day], n) =>
        n % every ||
        write(context, day.replace(/^\d{4}-/, ""), x(n), height - 7, { align: "center" }),
    );
  }
}

/** Draws the axis, and returns the height of a pitch. One beyond it lies on the edge. */
function pitchAxis(context, width, height, [low, high]) {
  const y = (hz) => 7 + (height - 26) * (1 - (clamp(hz, low, high) - low) / (high - low));
  for (const hz of ticks(low, high, Math.max(3, height / 40))) {
    rectangle(context, COLOURS.line, LEFT, y(hz), width, 1);
    write(context, String(hz), LEFT - 5, y(hz), { align: "right" });
  }
  return y;
}
