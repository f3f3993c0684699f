// Choosing the sound card and the trigger box, and trying them.
import { get, post } from "../lib/api.js";
import { box, button, field, fill, h, hint, select, text } from "../lib/dom.js";
import { inputsFor } from "./inputs.js";

const SILENT_DB = -100,
  CLIPPING_DB = -0.1;
let devices = null;

export function hardwareCard(document) {
  const { values } = document;
  const [fields, result] = [box("row fields"), box("stack")];
  const inputs = inputsFor(document, values);
  let birdIndex = 0;

  function cards(direction) {
    const able = devices.cards.filter((card) => card[direction] > 0);
    const isUnique = (card) => able.filter((other) => other.name === card.name).length === 1;
    return able.map((card) => [
      isUnique(card) ? card.name : `${card.name}, ${card.host_api}`,
      `${card.name} (${card.host_api})`,
    ]);
  }

  async function show(again = false) {
    if (!devices || again) {
      fill(fields, hint("Looking for devices…"));
      devices = await get("devices");
    }
    const choose = (name, path, choices, value) =>
      field(
        name,
        select(choices, value, (chosen) => document.set(values, path, chosen)),
      );
    const boards = [
      [undefined, "none"],
      ["auto", "the only Arduino"],
      ...devices.boards.map((one) => [one.port, `${one.port} (${one.description})`]),
    ];
    fill(
      fields,
      choose(
        "Sound card",
        "audio.device",
        [[undefined, "the system's default"], ...cards("n_inputs")],
        values.audio?.device,
      ),
      choose(
        "Output",
        "audio.output_device",
        [[undefined, "the same card"], ...cards("n_outputs")],
        values.audio?.output_device,
      ),
      inputs.number("Buffer (ms)", "audio.latency_s", "driver's", { scale: 1000 }),
      field(
        "Trigger box",
        select(boards, values.board && (values.board.port ?? "auto"), (port) =>
          document.set(values, port ? "board.port" : "board", port),
        ),
      ),
      inputs.text("Hours of feedback", "limits.hours", "08:00-20:00", { isList: true }),
      button("Look again", () => show(true), { class: "plain" }),
      devices.cards.length === 0 &&
        text("bad", devices.failures[0] ?? "No sound card was found. A replay needs none."),
    );
  }

  async function trial(part) {
    const warning =
      "This sends three real TTL pulses to whatever is wired to the pins, such as a stimulator. Go on?";
    if (part === "board" && !confirm(warning)) return;
    fill(result, hint("Running for two seconds…"));
    try {
      const {
        lines,
        n_delivered: n,
        peak_db: peakDb,
      } = await post("trial", { ...document.draft, bird: birdIndex, part });
      const heard =
        peakDb < SILENT_DB
          ? "The microphone is silent; is it plugged in, and on this input?"
          : `The microphone peaked at ${peakDb.toFixed(0)} dB${peakDb > CLIPPING_DB ? ", which clips; lower its gain" : ""}.`;
      const words = {
        microphone: heard,
        speaker: `${n} bursts of noise went out; did you hear them? ${heard}`,
        board: `The box took ${n} pulses.`,
      }[part];
      const isWell = part === "microphone" ? peakDb >= SILENT_DB && peakDb <= CLIPPING_DB : n > 0;
      fill(
        result,
        h("p", { class: isWell ? "good" : "bad", role: "status" }, words),
        lines.filter((line) => /^(warning|listening)/.test(line)).map((line) => hint(line)),
      );
    } catch (error) {
      fill(result, box("notice alert", error.message));
    }
  }

  show();
  const birds = (values.bird ?? []).map((bird, index) => [index, bird.name]);
  const chooser = birds.length > 1 && select(birds, 0, (index) => (birdIndex = index));
  return box(
    "card",
    box(
      "row",
      h("h2", {}, "The rig"),
      box(
        "row push",
        text("quiet", "Test"),
        chooser,
        button("Microphone", () => trial("microphone")),
        button("Speaker", () => trial("speaker")),
        button("Box", () => trial("board")),
      ),
    ),
    fields,
    result,
  );
}
