// Fields that edit one table of an experiment file. An empty field leaves the default.
import { field, h } from "../lib/dom.js";

export const valueAt = (table, path) => path.split(".").reduce((value, key) => value?.[key], table);

export function inputsFor(document, table) {
  return {
    /** The field shows the file's number times `scale`, as for milliseconds. */
    number(name, path, usual, { scale = 1, after } = {}) {
      const value = valueAt(table, path);
      const input = h("input", {
        type: "number",
        step: "any",
        placeholder: String(usual),
        value: typeof value === "number" ? Number((value * scale).toPrecision(10)) : "",
      });
      input.addEventListener("input", () => {
        document.set(
          table,
          path,
          input.value === "" ? undefined : Number((input.valueAsNumber / scale).toPrecision(10)),
        );
        after?.();
      });
      return field(name, input);
    },
    /** With `isList`, commas part the items. */
    text(name, path, usual, { isList = false } = {}) {
      const input = h("input", {
        placeholder: usual,
        size: 13,
        value: [valueAt(table, path) ?? []].flat().join(", "),
      });
      input.addEventListener("input", () => {
        const words = input.value.trim();
        document.set(table, path, words ? (isList ? words.split(/\s*,\s*/) : words) : undefined);
      });
      return field(name, input);
    },
  };
}
