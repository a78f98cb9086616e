// Draws lines over time into an SVG element.

/** @typedef {{label: string, colour: string, values: number[], filled?: boolean}} Line */

const SVG = "http://www.w3.org/2000/svg";
const margin = { left: 66, right: 10, top: 8, bottom: 20 };

/**
 * @param {Element} parent
 * @param {string} name
 * @param {Record<string, string | number>} attributes
 * @returns {Element}
 */
function add(parent, name, attributes) {
  const element = document.createElementNS(SVG, name);
  for (const [key, value] of Object.entries(attributes)) {
    element.setAttribute(key, String(value));
  }
  return parent.appendChild(element);
}

/**
 * Returns 1, 2 or 5 times a power of ten that is at least the value.
 * @param {number} value
 * @returns {number}
 */
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return ([1, 2, 5].find((factor) => factor * power >= value * 0.999999) ?? 10) * power;
}

/**
 * @param {Element} svg
 * @param {Element} key gets the lines' labels
 * @param {number[]} ages of the values, in seconds
 * @param {Line[]} lines
 * @param {number} leastTop is the least that the y axis reaches
 * @param {(value: number) => string} format
 * @returns {void}
 */
export function draw(svg, key, ages, lines, leastTop, format) {
  const { width, height } = svg.getBoundingClientRect();
  const span = [30, 60, 120].find((seconds) => seconds >= (ages[0] ?? 0)) ?? 300;
  const highest = Math.max(leastTop, ...lines.flatMap((line) => line.values));
  const step = roundUp(highest / 5);
  const steps = Math.ceil(highest / step - 1e-9);
  /** @type {(age: number) => number} */
  const x = (age) => width - margin.right - (Math.min(age, span) / span) * (width - margin.left - margin.right);
  /** @type {(value: number) => number} */
  const y = (value) => height - margin.bottom - (value / (steps * step)) * (height - margin.top - margin.bottom);

  svg.replaceChildren();
  for (let i = 0; i <= steps; i++) {
    add(svg, "line", { x1: x(span), x2: x(0), y1: y(i * step), y2: y(i * step) });
    add(svg, "text", { x: margin.left - 6, y: y(i * step) + 4, "text-anchor": "end" }).textContent = format(i * step);
  }
  for (const [age, anchor] of /** @type {[number, string][]} */ ([[span, "start"], [span / 2, "middle"], [0, "end"]])) {
    add(svg, "text", { x: x(age), y: height - 5, "text-anchor": anchor }).textContent = age === 0 ? "now" : `${age} s ago`;
  }
  key.replaceChildren();
  for (const line of lines) {
    const group = add(svg, "g", { class: line.colour });
    const points = line.values.map((value, i) => `${x(ages[i]).toFixed(1)},${y(value).toFixed(1)}`).join(" ");
    if (line.filled && ages.length > 0) {
      add(group, "polygon", { points: `${x(ages[0])},${y(0)} ${points} ${x(ages[ages.length - 1])},${y(0)}` });
    }
    add(group, "polyline", { points });
    const item = key.appendChild(document.createElement("li"));
    item.className = line.colour;
    item.textContent = line.label;
  }
}
