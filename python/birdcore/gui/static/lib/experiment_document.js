// An experiment file while its form is edited.
import { get, put } from "./api.js";
import { dropDraft, keepDraft, markUnsaved, readDraft } from "./drafts.js";
import { notify } from "./notices.js";

export class ExperimentDocument {
  isUnsaved = false;
  onChange = () => {};

  /** `version` is empty for a file that has yet to be written. */
  constructor({ file, version = "", text = "", values }) {
    Object.assign(this, { file, version, text, values });
  }

  static async open(file) {
    const document = new ExperimentDocument(await get("experiment", { file }));
    const draft = readDraft(file);
    if (draft) {
      Object.assign(document, draft).touch();
      notify(`The form has changes to ${file} that are not saved yet.`);
    }
    return document;
  }

  /** What the server needs to know the form. */
  get draft() {
    return { file: this.file, version: this.version, values: this.values };
  }

  /** Sets a key, or "table.key", of some table of the file. Undefined removes it. */
  set(table, path, value) {
    const [key, inner] = path.split(".");
    if (inner) value = { ...table[key], [inner]: value };
    if (inner && value[inner] === undefined) delete value[inner];
    if (value === undefined || (inner && !Object.keys(value).length)) delete table[key];
    else table[key] = value;
    this.touch();
  }

  touch() {
    markUnsaved(this.file, (this.isUnsaved = true));
    keepDraft(this.file, this.draft);
    this.onChange();
  }

  discard() {
    dropDraft(this.file);
    markUnsaved(this.file, (this.isUnsaved = false));
  }

  async save(draft = this.draft) {
    const saved = await put("experiment", draft);
    this.discard();
    Object.assign(this, saved);
  }

  /** Into a new file. The comments belong to the old one, and stay there. */
  saveAs(file) {
    const values = JSON.parse(
      JSON.stringify(this.values, (key, value) => (key === "_origin" ? undefined : value)),
    );
    return this.save({ file, version: "", values });
  }
}
