// One recording's labels while they are edited: undo, and saving after every change.
import { get, put } from "./api.js";
import { pause } from "./dom.js";
import { dropDraft, keepDraft, markUnsaved, readDraft } from "./drafts.js";
import { notify } from "./notices.js";

const PERSON = "a person",
  RETRY_MS = 2000,
  MOST_UNDOS = 200;
const documents = new Map(); // so that undo, and a save that waits, outlast a change of recording

/** Once a person has judged a syllable, the model's confidence no longer applies. */
export const judged = (onsetS, offsetS, label) => [onsetS, offsetS, label, null, PERSON];

export async function openLabels(file) {
  let document = documents.get(file);
  if (!document) {
    document = new LabelDocument(file);
    await document.load();
    documents.set(file, document);
  } else if (!document.isUnsaved) {
    await document.load();
  }
  return document;
}

export async function allSaved() {
  await Promise.all([...documents.values()].map((one) => one.saving));
  const waiting = [...documents.values()].find((one) => one.isUnsaved);
  if (waiting)
    throw new Error(`The labels of ${waiting.file} are not saved yet; settle those first.`);
}

class LabelDocument {
  rows = [];
  status = "";
  isUnsaved = false;
  saving = null;
  onChange = () => {};
  #version = null;
  #undos = [];
  #redos = [];

  constructor(file) {
    this.file = file;
  }

  async load() {
    const { rows, version, source } = await get("labels", { file: this.file });
    const draft = this.#version === null && readDraft(this.file);
    if (version !== this.#version) [this.#undos, this.#redos] = [[], []];
    [this.rows, this.#version, this.status] = [rows, version, source ? `From ${source}` : ""];
    this.#setUnsaved(false);
    if (draft) {
      notify(`Changes to ${this.file} that had not been saved were recovered.`);
      [this.#undos, this.#version] = [[rows], draft.version];
      this.#replace(draft.rows);
    }
    this.onChange();
  }

  /** Takes `nRemoved` rows out at an index, and adds some. Returns the index of the first added. */
  splice(index, nRemoved, ...added) {
    [this.#undos, this.#redos] = [[...this.#undos.slice(-MOST_UNDOS), this.rows], []];
    this.#replace(this.rows.toSpliced(index, nRemoved, ...added).toSorted((a, b) => a[0] - b[0]));
    return this.rows.indexOf(added[0]);
  }

  undo = () => this.#step(this.#undos, this.#redos);
  redo = () => this.#step(this.#redos, this.#undos);

  #step(from, to) {
    if (!from.length) return;
    to.push(this.rows);
    this.#replace(from.pop());
  }

  #setUnsaved(isUnsaved) {
    markUnsaved(this.file, (this.isUnsaved = isUnsaved));
  }

  #replace(rows) {
    this.rows = rows;
    this.#setUnsaved(true);
    keepDraft(this.file, { rows, version: this.#version });
    if (this.status === "In conflict") return this.onChange();
    this.#say("Saving…");
    this.saving ??= this.#save(false);
  }

  #say(status) {
    this.status = status;
    this.onChange();
  }

  async #save(overwrite) {
    await pause(200);
    for (let sent = null; sent !== this.rows; ) {
      sent = this.rows;
      try {
        const { version, source, kept } = await put("labels", {
          file: this.file,
          version: this.#version,
          rows: sent,
          overwrite,
        });
        [this.#version, overwrite] = [version, false];
        if (kept) notify(`The file that was there is kept as ${kept}.`);
        if (sent !== this.rows) continue;
        dropDraft(this.file);
        this.#setUnsaved(false);
        this.#say(`Saved in ${source}`);
      } catch (error) {
        this.#fail(error);
        break;
      }
    }
    this.saving = null;
  }

  #fail(error) {
    const retry = (overwrite) => (this.saving ??= this.#save(overwrite));
    this.#say(error.status === 409 ? "In conflict" : "Not saved");
    if (error.status === 0) return void setTimeout(() => this.isUnsaved && retry(false), RETRY_MS);
    const reload = async () => {
      await put("labels", { file: this.file, version: "", rows: this.rows }).catch(() => {}); // sets them aside
      dropDraft(this.file);
      await this.load();
    };
    const actions =
      error.status === 409
        ? { "Keep mine": () => retry(true), "Load the other": reload }
        : { "Try again": () => retry(false) };
    notify(error.message, { alert: true, key: this.file, actions });
    this.reopenConflict = () => this.#fail(error);
  }
}
