// A day's pitches, with a threshold that can be dragged over them.
import { post } from "../lib/api.js";
import { box, button, clamp, count, fill, h, hint, percent, select, text } from "../lib/dom.js";
import { recordings, scopeName, state } from "../lib/state.js";
import { COLOURS, rectangle, sharpCanvas, ticks, usualRange, write } from "./paint.js";
import { setThreshold, thresholdOf } from "./rule_form.js";
import { follow } from "./sonogram.js";

const MARGIN = 14,
  BOTTOM = 22,
  MOST_FILES = 2000;
const measured = new Map(); // by what was asked, since the form is often built anew

/** The chosen bird's recordings by day, or by folder where their names give no date; latest first. */
function days() {
  const byDay = Map.groupBy(recordings(), (one) => one.time.slice(0, 10) || scopeName(one.folder));
  return new Map([...byDay].sort(([a], [b]) => b.localeCompare(a)));
}

export function thresholdChart(document, [birdIndex, ruleIndex], signal) {
  const bird = document.values.bird[birdIndex];
  const rule = bird.rule[ruleIndex];
  const [verdict, byDay] = [box("row"), days()];
  let [day] = byDay.keys();
  let [pitchesHz, nHeard, range] = [[], 0, [0, 1]];
  const picture = sharpCanvas(
    { class: "histogram", "aria-label": "Pitches and threshold" },
    draw,
    signal,
  );
  const chart = { measure, convert, redraw: picture.redraw, onDrag: () => {} };

  const x = (hz) =>
    MARGIN +
    ((clamp(hz, ...range) - range[0]) / (range[1] - range[0])) * (picture.width - 2 * MARGIN);
  const percentileOf = (hz) =>
    Math.round((100 * pitchesHz.filter((one) => one < hz).length) / pitchesHz.length);

  /** Between ranks as the rig does it. */
  function hzOf({ kind, value = 50 }) {
    if (kind === "hz") return value;
    const rank = (clamp(value, 0, 100) / 100) * (pitchesHz.length - 1);
    return (
      pitchesHz[Math.floor(rank)] +
      (rank % 1) * (pitchesHz[Math.ceil(rank)] - pitchesHz[Math.floor(rank)])
    );
  }

  /** The same place, as another kind of threshold. */
  function convert(threshold, kind) {
    if (!pitchesHz.length) return kind === "hz" ? 1000 : 50;
    return kind === "hz" ? Number(hzOf(threshold).toFixed(1)) : percentileOf(hzOf(threshold));
  }

  async function measure() {
    if (!day) return fill(verdict, hint("There are no recordings to measure."));
    const files = byDay
      .get(day)
      .slice(0, MOST_FILES)
      .map((one) => one.file);
    const key = JSON.stringify([
      bird.detector,
      rule.target,
      rule.sequence,
      rule.pitch?.min_hz,
      rule.pitch?.max_hz,
      state.channel,
      files,
    ]);
    pitchesHz = [];
    fill(verdict, hint("Measuring…"));
    picture.redraw();
    try {
      if (!measured.has(key))
        measured.set(
          key,
          await post("pitches", {
            ...document.draft,
            bird: birdIndex,
            rule: ruleIndex,
            files,
            channel: state.channel,
          }),
        );
    } catch (error) {
      return fill(verdict, text("bad", error.message));
    }
    const all = measured.get(key).pitches_hz;
    [pitchesHz, nHeard] = [all.filter((hz) => hz !== null).sort((a, b) => a - b), all.length];
    if (!pitchesHz.length)
      return fill(
        verdict,
        hint(
          nHeard
            ? "That moment has no pitch. Choose one within a steady, tonal part."
            : "The detector finds that target in none of these recordings.",
        ),
      );
    range = usualRange(pitchesHz);
    picture.redraw();
  }

  /** A syllable's pitch varies by a few percent. Much more is the meter choosing between harmonics. */
  function isUnsteady() {
    const [lowHz, highHz] = [10, 90].map((value) => hzOf({ value }));
    return highHz > 1.25 * lowHz || pitchesHz.length < 0.8 * nHeard;
  }

  function draw(context, width, height) {
    if (!pitchesHz.length) return;
    const own = thresholdOf(rule);
    const limitHz = hzOf(own);
    const isHit = (hz) =>
      own.side === "above" ? hz > limitHz : own.side === "below" ? hz < limitHz : true;
    const nBins = clamp(Math.round(3 * Math.sqrt(pitchesHz.length)), 12, 48);
    const bins = Array.from({ length: nBins }, () => [0, 0]);
    const step = (width - 2 * MARGIN) / nBins;
    for (const hz of pitchesHz)
      bins[Math.min(nBins - 1, Math.floor((x(hz) - MARGIN) / step))][Number(isHit(hz))]++;
    const unit = (height - BOTTOM - 24) / Math.max(...bins.map(([spared, hit]) => spared + hit));
    bins.forEach(([spared, hit], n) => {
      rectangle(
        context,
        "#b6c0cc",
        MARGIN + n * step,
        height - BOTTOM,
        step - 1,
        -unit * (spared + hit),
      );
      rectangle(context, COLOURS.red, MARGIN + n * step, height - BOTTOM, step - 1, -unit * hit);
    });
    for (const hz of ticks(...range, width / 90))
      write(context, `${hz} Hz`, clamp(x(hz), 26, width - 26), height - 9, { align: "center" });
    const nHit = own.key ? pitchesHz.filter(isHit).length : nHeard;
    const unvoiced = nHeard - pitchesHz.length;
    fill(
      verdict,
      own.side === "file"
        ? hint(count(nHeard, "rendition"))
        : [
            text("big", percent(nHit / nHeard)),
            hint(
              `of ${count(nHeard, "rendition")} would get feedback${rule.catch_fraction ? ", less catch trials" : ""}.`,
              unvoiced > 0 && ` ${unvoiced} have no pitch.`,
            ),
            own.key &&
              isUnsteady() &&
              box(
                "notice alert",
                "The pitch of this moment is unsteady. Give its lowest and highest pitch, or train for a flat, tonal part of the song.",
              ),
          ],
    );
    if (!own.key) return;
    rectangle(context, COLOURS.ink, x(limitHz) - 1, 18, 2, height - BOTTOM - 18);
    const middle = clamp(x(limitHz), 46, width - 46);
    rectangle(context, COLOURS.ink, middle - 45, 0, 90, 19);
    write(context, `◂ ${limitHz.toFixed(1)} Hz ▸`, middle, 10, { align: "center", colour: "#fff" });
  }

  function drag(event) {
    const own = thresholdOf(rule);
    if (!own.key || !pitchesHz.length) return;
    const hz =
      range[0] +
      clamp((event.offsetX - MARGIN) / (picture.width - 2 * MARGIN), 0, 1) * (range[1] - range[0]);
    const value = convert({ kind: "hz", value: hz }, own.kind);
    setThreshold(document, rule, { ...own, value });
    chart.onDrag(value);
    picture.redraw();
  }
  picture.canvas.addEventListener(
    "pointerdown",
    (press) => (drag(press), follow(press, drag, () => {})),
  );

  const chooser = select([...byDay.keys()], day, (chosen) => ((day = chosen), measure()));
  chooser.setAttribute("aria-label", "Day of the pitches");
  chart.element = box(
    "stack part",
    box(
      "row",
      h("h2", {}, "Pitches of"),
      chooser,
      button("Measure again", measure, { class: "plain push" }),
    ),
    picture.canvas,
    verdict,
  );
  measure();
  return chart;
}
