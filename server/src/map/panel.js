// Making the panel's elements, and asking the service. Ids, kinds and fields enter the page only as text.

/** @param {string} id */
export const element = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
/** @param {string} id */
export const field = (id) => /** @type {HTMLInputElement} */ (element(id));

/** @param {string} tag @param {(Node | string)[]} children */
export function make(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

/** @param {string} text @param {() => void} onclick */
export const button = (text, onclick) => Object.assign(make("button", text), { onclick });
/** @param {(Node | string)[]} cells */
export const row = (...cells) => make("tr", ...cells.map((cell) => make("td", cell)));
/** @param {number} number */
export const count = (number) => Math.round(number).toLocaleString("en");

/** @param {string} path @param {object} body */
export async function post(path, body) {
  // An address with a password in it cannot be the base of a fetch.
  const response = await fetch(new URL(path, location.origin + location.pathname), { method: "POST", body: JSON.stringify(body) });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}
