// Numbers and charts.
import {svg} from "./dom.js";

const compact = new Intl.NumberFormat("en", {notation: "compact", maximumSignificantDigits: 3});
export const short = n => compact.format(n < 100 ? Math.round(n * 10) / 10 : n).replace("K", "k");
export const exact = n => n.toLocaleString("en");
export const count = (n, noun) => `${exact(n)} ${noun}${n === 1 ? "" : "s"}`;
export const percent = part => `${(100 * part).toFixed(part > 0 && part < 0.001 ? 3 : 1)}%`;
export const sentence = text => text ? `${text.startsWith("weir") ? "w" : text[0].toUpperCase()}${text.slice(1)}.` : "";

// span is the time that the charts cover. It grows with the history, from one minute.
export const span = ages => Math.max(ages[0], 60);
export const spanText = ages => span(ages) < 120 ? `${span(ages)} s` : `${Math.round(span(ages) / 60)} min`;

const width = 300, height = 40;

// runs turns values, which end with the latest sample, into lists of points. A null is a gap.
function runs(values, ages, top) {
  const all = [[]], skipped = ages.length - values.length;
  values.forEach((value, i) => {
    if (value === null) all.push([]);
    else all.at(-1).push([width * (1 - ages[skipped + i] / span(ages)), height * (1 - value / top)].map(n => n.toFixed(1)));
  });
  // A lone sample would be invisible.
  return all.filter(run => run.length).map(run => run.length > 1 ? run : [[run[0][0] - 2, run[0][1]], run[0]]);
}

const line = run => `M${run.join("L")}`;
const area = run => `${line(run)}V${height}H${run[0][0]}Z`;

// chart draws values as an area, and target as a dashed line, from 0 to top.
export function chart(label, ages, top, values, target = []) {
  const path = (kind, series, shape) => svg("path", {class: kind, d: runs(series, ages, top || 1).map(shape).join("")});
  return svg("svg", {class: "chart", viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: "none", role: "img", "aria-label": label},
    svg("path", {class: "axis", d: `M0 ${height}H${width}`}),
    path("area", values, area), path("line", values, line), path("target", target, line));
}

// bar draws parts of a whole side by side. Each is a fraction and a class.
export function bar(...parts) {
  let x = 0;
  return svg("svg", {class: "bar", "aria-hidden": true}, parts.filter(([part]) => part > 0).map(([part, kind]) => {
    const size = Math.max(Math.min(part, 1) * 100, 2), rect = svg("rect", {class: kind, x: `${Math.min(x, 100 - size)}%`, width: `${size}%`, height: "100%"});
    x += size;
    return rect;
  }));
}
