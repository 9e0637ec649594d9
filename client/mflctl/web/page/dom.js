// Everything reaches the document through here or textContent, so that no text is ever read as markup.

/**
 * @template {Element} T
 * @param {string} id
 * @param {new () => T} kind
 */
export function byId(id, kind) {
  const found = document.getElementById(id);
  if (!(found instanceof kind)) throw new Error(`the page lacks #${id}`);
  return found;
}

/** @param {string} id */
export const part = (id) => byId(id, HTMLElement);

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 * @param {...(Node | string)} children
 */
export function make(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {...(Node | string)} children
 */
export function makeSvg(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, String(value));
  made.append(...children);
  return made;
}

/**
 * Leaves equal text alone, which keeps a selection and spares a screen reader. With none, it may hide the element.
 * @param {HTMLElement} element
 * @param {string} text
 */
export function setText(element, text, hideIfEmpty = false) {
  if (element.textContent !== text) element.textContent = text;
  if (hideIfEmpty && element.hidden !== !text) element.hidden = !text;
}

/**
 * The same for children.
 * @param {Element} parent
 * @param {Element[]} children
 */
export function setChildren(parent, children) {
  if (parent.children.length !== children.length || children.some((child, i) => !child.isEqualNode(parent.children[i])))
    parent.replaceChildren(...children);
}

/**
 * @param {number | null | undefined} value
 * @param {number} decimals
 * @param {string} unit
 */
export const quantity = (value, decimals, unit) =>
  typeof value === "number" ? `${value.toFixed(decimals)} ${unit}` : "–";

/** @param {string} word Such as `set_aside`. */
export const spoken = (word) => word.replaceAll("_", " ");

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 100) return `${Math.floor(seconds)} s`;
  return seconds < 6000 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}
