// Step 2: labelling automatically, and correcting.
import { get, post, report } from "../lib/api.js";
import { box, button, count, field, fill, h, hint, select, text } from "../lib/dom.js";
import { shortcuts } from "../lib/keys.js";
import { allSaved, openLabels } from "../lib/label_document.js";
import { notify, showCommand } from "../lib/notices.js";
import { chooseFile, scopeName, state, watch } from "../lib/state.js";
import { jobPanel } from "../views/job.js";
import { LabelEditor } from "../views/label_editor.js";
import { tintOf } from "../views/layers.js";
import { Sonogram, lookAt, takeMoment } from "../views/sonogram.js";

export function labelsScreen(signal) {
  const saved = text("quiet");
  saved.setAttribute("role", "status");
  const view = new Sonogram(signal, {
    classes: "sonogram low",
    extras: [saved, button("Least certain", leastCertain, { key: "⇧ Enter" })],
  });
  const editor = new LabelEditor(view, signal);
  const [heading, typesCard] = [box("row"), box("card")];
  const job = jobPanel("label", {
    title: "Labelling",
    signal,
    onEnd: () => Promise.all([open(), showTypes()]),
  });
  const visited = new Set();

  async function open() {
    const file = state.file;
    editor.edit(null);
    if (!(await view.open(file))) return;
    const labels = await openLabels(file);
    if (file !== view.file) return;
    labels.onChange = () => {
      if (editor.labels !== labels) return;
      const isStuck = /conflict|Not saved/.test(labels.status);
      fill(
        saved,
        labels.status,
        isStuck &&
          labels.reopenConflict &&
          button("Settle", labels.reopenConflict, { class: "plain" }),
      );
      saved.className = isStuck ? "bad" : "quiet";
      editor.update();
      if (labels.status.startsWith("Saved")) showTypesSoon();
    };
    editor.edit(labels, takeMoment(file));
    labels.onChange();
  }

  async function leastCertain() {
    await allSaved();
    const { doubts } = await get("types", { scope: state.scope });
    const next = doubts.find(([, file, onsetS]) => !visited.has(`${file} ${onsetS}`));
    if (!next) return notify("No syllable of the model's is left to check here.");
    const [, file, onsetS] = next;
    visited.add(`${file} ${onsetS}`);
    if (file === state.file)
      return (view.show(onsetS - 0.75, onsetS + 0.75), editor.chooseAt(onsetS));
    lookAt(file, onsetS);
    chooseFile(file);
  }

  async function rename(old, name) {
    await allSaved();
    const done = await post("types/rename", { scope: state.scope, old, new: name });
    showCommand(done.command);
    const undo = async () => (
      await post(`types/undo/${done.id}`),
      await Promise.all([open(), showTypes()])
    );
    notify(`${old} is now ${name}, in ${count(done.n_files, "recording")}.`, {
      actions: { "Undo that": undo },
    });
    await Promise.all([open(), showTypes()]);
  }

  async function label(likeCorrected) {
    await allSaved();
    await job.start("label", {
      scope: state.scope,
      channel: state.channel,
      like_corrected: likeCorrected,
    });
  }

  let timer;
  const showTypesSoon = () => (
    clearTimeout(timer),
    (timer = setTimeout(
      () => signal.aborted || typesCard.contains(document.activeElement) || showTypes(),
      1500,
    ))
  );

  async function showTypes() {
    const scope = state.scope;
    const { counts, n_corrected: nCorrected, failures } = await get("types", { scope });
    if (scope !== state.scope) return;
    const like =
      nCorrected > 0 &&
      button(`Label the rest like my ${count(nCorrected, "recording")}`, () => label(true));
    fill(
      heading,
      h("h1", {}, `Labels of ${scopeName()}`),
      box(
        "row push",
        like,
        button("Label automatically", () => label(false), {
          class: counts.length ? "" : "primary",
        }),
      ),
    );
    fill(
      typesCard,
      h("h2", {}, "Types"),
      counts.length
        ? typeList(counts, rename)
        : hint(
            "None yet. Choose one bird on the left, and let birdcore name its syllables; then correct what it got wrong. Or drag over a syllable to label it yourself.",
          ),
      failures.map((words) => box("notice alert", words)),
    );
  }

  async function enter() {
    showCommand(
      (await post("label", { scope: state.scope, channel: state.channel, preview: true })).command,
    );
    await showTypes();
  }

  shortcuts(
    [["Shift+Enter", "Go to the least certain syllable", () => leastCertain().catch(report)]],
    signal,
  );
  watch(["file", "channel"], open, signal);
  watch(["scope"], enter, signal);
  open();
  enter();
  view.element.append(box("row part", editor.controls));
  return [heading, job.element, view.element, typesCard];
}

function typeList(counts, rename) {
  const names = counts.map(([name]) => name);
  let old = names[0];
  const chips = counts.map(([name, n]) => {
    const chip = text("chip", h("strong", {}, name || "(blank)"), String(n));
    chip.style.background = tintOf(name);
    return chip;
  });
  const act = button(
    "Rename the type",
    () => input.value.trim() && rename(old, input.value.trim()),
  );
  const input = h("input", {
    class: "short",
    oninput: () =>
      (act.textContent = names.includes(input.value.trim())
        ? "Merge the types"
        : "Rename the type"),
  });
  return [
    box("row", chips),
    box(
      "row fields",
      field(
        "Every",
        select(names, old, (name) => (old = name)),
      ),
      field("becomes", input),
      act,
      h("a", { href: "#detector", class: "push" }, "Train a detector →"),
    ),
  ];
}
