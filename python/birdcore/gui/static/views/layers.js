// What is drawn over a spectrogram.
import { COLOURS, FONT, OUTCOMES, drawMark, rectangle, write } from "./paint.js";
import { LANE } from "./sonogram.js";

const TINTS = ["#f6d999", "#bbe1f6", "#a6ddce", "#f9f4b3", "#ebc9dc", "#f0c3a3", "#b8c6ea"];
const DOUBTFUL = 0.7;

/** Only a help to the eye: the letter is always written too. */
export function tintOf(label) {
  if (["", "?", "-", "noise", "call"].includes(label)) return "#e3e7ec";
  return TINTS[[...label].reduce((sum, letter) => sum + letter.codePointAt(0), 1) % TINTS.length];
}

/** Rows are [onset, offset, label, confidence, author]. A doubtful one has a dashed outline. */
export function drawLabels(context, view, rows, chosen = -1) {
  rows.forEach(([onsetS, offsetS, label, confidence], index) => {
    if (offsetS < view.fromS || onsetS > view.toS) return;
    const [x, width] = [view.x(onsetS), Math.max(2, view.x(offsetS) - view.x(onsetS))];
    const isChosen = index === chosen;
    rectangle(context, isChosen ? COLOURS.blue : tintOf(label), x, 3, width, LANE - 6);
    if (width > 6 || isChosen) {
      rectangle(
        context,
        isChosen ? "#0072b222" : `${tintOf(label)}24`,
        x,
        LANE,
        width,
        view.height,
      );
      for (const edge of isChosen ? [x, x + width] : [])
        rectangle(context, COLOURS.blue, edge - 1, 3, 2, LANE + view.height);
    }
    if (confidence !== null && confidence < DOUBTFUL && width > 4) {
      Object.assign(context, { strokeStyle: COLOURS.red, lineWidth: 1.5 }).setLineDash([3, 2]);
      context.strokeRect(x, 3, width, LANE - 6);
      context.setLineDash([]);
    }
    context.font = `600 ${FONT}`;
    const room = offsetS > onsetS ? width + 4 : 80;
    const words =
      context.measureText(label).width <= room
        ? label
        : width > 7
          ? label.slice(0, 1) + (label[1] ? "·" : "")
          : "";
    const place = offsetS > onsetS ? [x + width / 2, "center"] : [x + 4, "left"];
    write(context, words, place[0], LANE / 2, {
      align: place[1],
      colour: isChosen && width > 8 ? "#fff" : COLOURS.ink,
    });
    context.font = FONT;
  });
}

export function drawPitch(context, view, points) {
  for (const [timeS, hz] of points)
    rectangle(context, COLOURS.orange, view.x(timeS) - 1, view.y(hz) - 1, 2.5, 2.5);
}

/** With an outcome they are a rig's, and `sound_s` is the length of its noise. */
export function drawTriggers(context, view, triggers) {
  const shown = triggers.filter((one) => one.time_s > view.fromS - 1 && one.time_s < view.toS);
  for (const { time_s: timeS, target, outcome, sound_s: soundS } of shown) {
    const [x, colour] = [view.x(timeS), OUTCOMES[outcome]?.[1] ?? COLOURS.blue];
    if (outcome === "delivered")
      rectangle(context, "#d55e0038", x, LANE, view.x(timeS + soundS) - x, view.height);
    rectangle(context, colour, x - 0.75, LANE + 12, 1.5, view.height);
    drawMark(context, outcome, x, LANE + 9, 6);
    if (shown.length > 25) continue;
    rectangle(context, "#ffffffd0", x + 8, LANE + 2, context.measureText(target).width + 2, 14);
    write(context, target, x + 9, LANE + 10, { colour: COLOURS.ink });
  }
}
