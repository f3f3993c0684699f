// Correcting one recording's labels, with the mouse and the keys.
import { button, h, text } from "../lib/dom.js";
import { shortcuts } from "../lib/keys.js";
import { judged } from "../lib/label_document.js";
import { drawLabels } from "./layers.js";
import { LANE } from "./sonogram.js";

const GRIP_PX = 5,
  SHORTEST_S = 0.001;

export class LabelEditor {
  labels = null;
  #index = -1;
  #clickS = null; // where a split goes
  #dragged = null; // [index, row] until the mouse is let go

  constructor(view, signal) {
    this.view = view;
    this.name = h("input", {
      class: "short",
      "aria-label": "Label",
      placeholder: "label",
      onchange: () => this.#rename(this.name.value.trim()),
    });
    this.about = text("quiet");
    const actions = [
      ["/", "Split", "Split at the last click, or in the middle", () => this.#split()],
      ["+", "Merge", "Merge with the next", () => this.#merge()],
      ["Delete", "Delete", "Delete", () => this.#remove()],
      ["Ctrl+Z", "Undo", "Undo", () => this.labels?.undo()],
    ];
    this.controls = [
      this.name,
      actions.map(([key, name, , act]) =>
        button(name, act, { key: key === "Delete" ? null : key }),
      ),
      this.about,
    ];
    shortcuts(
      [
        ["letter", "Label the syllable, and move on", (letter) => this.#rename(letter)],
        ["Enter", "Accept its label, and move on", () => this.#row && this.#rename(this.#row[2])],
        ["→", "The next syllable", () => this.#choose(this.#index + 1)],
        ["←", "The one before", () => this.#choose(this.#index - 1)],
        ...actions.map(([key, , meaning, act]) => [key, meaning, act]),
        ["Ctrl+Shift+Z", "Redo", () => this.labels?.redo()],
        ["drag", "An edge moves it; a label moves it whole; elsewhere adds a syllable"],
      ],
      signal,
    );
    view.layers = [
      (context) =>
        this.labels &&
        drawLabels(
          context,
          view,
          this.#dragged
            ? this.labels.rows.toSpliced(this.#dragged[0], 1, this.#dragged[1])
            : this.labels.rows,
          this.#dragged?.[0] ?? this.#index,
        ),
    ];
    view.tool = (press) => this.labels && this.#press(press);
    view.hover = (place) =>
      this.labels && { edge: "ew-resize", whole: "move", inside: "pointer" }[this.#hit(place).part];
  }

  get #row() {
    return this.labels?.rows[this.#index];
  }

  edit(labels, atS = null) {
    this.labels = labels;
    this.chooseAt(atS ?? this.view.fromS);
  }

  chooseAt(timeS) {
    this.#index = this.labels?.rows.findIndex((row) => row[1] > timeS || row[0] >= timeS) ?? -1;
    this.update();
  }

  update() {
    this.#index = Math.min(this.#index, (this.labels?.rows.length ?? 0) - 1);
    const [onsetS, offsetS, label, confidence] = this.#row ?? [];
    this.name.value = label ?? "";
    this.name.disabled = !this.#row;
    const sure =
      typeof confidence === "number" ? `, the model is ${Math.round(100 * confidence)}% sure` : "";
    this.about.textContent = this.#row
      ? `${Math.round(1000 * (offsetS - onsetS))} ms${sure}. Type a letter to change it.`
      : "Drag over a syllable to add it.";
    this.view.redraw();
  }

  #choose(index) {
    if (this.labels?.rows[index]) this.#index = index;
    if (this.#row) this.view.reveal(this.#row[0], this.#row[1]);
    this.update();
  }

  #rename(label) {
    if (!this.#row) return;
    this.name.blur();
    this.#choose(this.labels.splice(this.#index, 1, judged(this.#row[0], this.#row[1], label)) + 1);
  }

  #split() {
    if (!this.#row) return;
    const [onsetS, offsetS, label] = this.#row;
    const atS =
      this.#clickS > onsetS && this.#clickS < offsetS ? this.#clickS : (onsetS + offsetS) / 2;
    this.#choose(
      this.labels.splice(this.#index, 1, judged(onsetS, atS, label), judged(atS, offsetS, label)) +
        1,
    );
  }

  #merge() {
    const [own, next] = [this.#row, this.labels?.rows[this.#index + 1]];
    if (own && next)
      this.#choose(
        this.labels.splice(this.#index, 2, judged(own[0], Math.max(own[1], next[1]), own[2])),
      );
  }

  #remove() {
    if (this.#row) this.labels.splice(this.#index, 1);
  }

  /** The chosen syllable's edges come first, as two may touch. */
  #hit({ x, y, timeS }) {
    const rows = this.labels.rows;
    const edgeOf = (row) =>
      row
        ? [0, 1].find(
            (end) =>
              Math.abs(this.view.x(row[end]) - x) <=
              Math.min(GRIP_PX, (this.view.x(row[1]) - this.view.x(row[0])) / 3 + 1),
          )
        : undefined;
    const gripped =
      edgeOf(this.#row) === undefined
        ? rows.findIndex((row) => edgeOf(row) !== undefined)
        : this.#index;
    if (gripped >= 0) return { index: gripped, part: "edge", end: edgeOf(rows[gripped]) };
    const index = rows.findIndex((row) => row[0] <= timeS && timeS <= row[1]);
    return index < 0
      ? { index: rows.length, part: "none" }
      : { index, part: y < LANE ? "whole" : "inside" };
  }

  #press(press) {
    const { index, part, end } = this.#hit(press);
    const [onsetS, offsetS, label] = this.labels.rows[index] ?? [];
    if (part !== "none") [this.#index, this.#clickS] = [index, press.timeS];
    this.update();
    if (part === "inside") return null;
    const spanFor = {
      none: (timeS) => [Math.min(timeS, press.timeS), Math.max(timeS, press.timeS)],
      edge: (timeS) =>
        end
          ? [onsetS, Math.max(timeS, onsetS + SHORTEST_S)]
          : [Math.max(0, Math.min(timeS, offsetS - SHORTEST_S)), offsetS],
      whole: (timeS) =>
        [onsetS, offsetS].map(
          (edgeS) =>
            edgeS +
            Math.max(-onsetS, Math.min(timeS - press.timeS, this.view.about.duration_s - offsetS)),
        ),
    }[part];
    return {
      move: (timeS) => (this.#dragged = [index, judged(...spanFor(timeS), label ?? "?")]),
      end: () => {
        const dragged = this.#dragged;
        this.#dragged = null;
        if (dragged) this.#choose(this.labels.splice(index, 1, dragged[1]));
      },
    };
  }
}
