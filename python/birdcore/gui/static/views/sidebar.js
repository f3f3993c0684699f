// The folders, and the recordings of the chosen one by day.
import { button, fill, h, text } from "../lib/dom.js";
import {
  baseName,
  chooseFile,
  chooseScope,
  recordings,
  scopeName,
  scopes,
  state,
  watch,
} from "../lib/state.js";

const PAGE = 200; // recordings that are listed at once
const MOST_FOLDERS = 30; // beyond which only the chosen branch is unfolded

export function startSidebar() {
  const element = document.getElementById("sidebar");
  const [upper, lower] = [h("div", { class: "folders" }), h("div", { class: "files" })];
  fill(element, upper, lower);
  const entry = (name, note, isChosen, action) =>
    button([text("", name), text("quiet", note)], action, {
      title: name,
      "aria-current": isChosen || null,
    });

  function folders() {
    const all = [...scopes()];
    const isUnfolded = (name) =>
      all.length <= MOST_FOLDERS ||
      !name.includes("/") ||
      `${state.scope}/`.startsWith(name.replace(/[^/]*$/, ""));
    return all
      .filter(([name]) => isUnfolded(name))
      .map(([name, n]) => {
        const row = entry(
          baseName(scopeName(name)),
          String(n),
          name === state.scope,
          () => n > 0 && chooseScope(name),
        );
        row.style.paddingLeft = `${8 + 14 * (name === "." ? 0 : name.split("/").length)}px`;
        return row;
      });
  }

  function files() {
    const all = recordings();
    const first = Math.max(
      0,
      Math.floor(all.findIndex((one) => one.file === state.file) / PAGE) * PAGE,
    );
    let heading;
    const rows = all.slice(first, first + PAGE).map(({ file, folder, name, time, isLabelled }) => {
      const own = time.slice(0, 10) || baseName(scopeName(folder));
      const row = entry(
        time.slice(11) || name,
        isLabelled ? "labelled" : "",
        file === state.file,
        () => chooseFile(file),
      );
      row.title = file;
      return [own !== heading && h("h2", {}, (heading = own)), row];
    });
    const turn = (name, to) => all[to] && entry(name, "", false, () => chooseFile(all[to].file));
    return [
      turn(`… ${first} earlier`, first - 1),
      rows,
      turn(`… ${all.length - first - PAGE} more`, first + PAGE),
    ];
  }

  function show() {
    fill(upper, h("h2", {}, "Bird or day"), folders());
    fill(lower, files());
    for (const one of element.querySelectorAll("[aria-current]"))
      one.scrollIntoView({ block: "nearest" });
  }
  watch(["listing", "scope", "file"], show);
  show();
}
