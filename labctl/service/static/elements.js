// What the dashboard's parts share.

export const $ = (id) => document.getElementById(id);
export const figure = (value, digits = 2) => (value === null ? "∞" : value.toFixed(value >= 100 ? 0 : digits));

export function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}
