// The parts about the whole node: its verdict, totals and side panels.
import {el} from "./dom.js";
import {bar, chart, count, exact, percent, sentence, short, spanText} from "./figures.js";
import {conditionLevel} from "./services.js";

export function banner(level, title, text, ...rest) {
  return el("section", `card verdict ${level}`,
    el("div", "headline", el("i", {class: "sign", "aria-hidden": true}, level === "good" ? "✓" : "!"), el("h2", "", title), el("span", "soft", text)), rest);
}

export function verdict({problems, problems_omitted: omitted, service_count: services}) {
  if (!problems) return banner("good", "All is well", `This node is ready, and serves ${count(services, "service")}.`);
  const {level} = problems[0];
  return banner(level, level === "bad" ? "Not serving all traffic" : "Needs attention", count(problems.length + omitted, "problem"),
    el("ul", "",
      problems.map(p => el("li", "", el("i", `dot ${p.level}`), el("div", "", el("b", "", `${p.title}. `), el("span", "soft", sentence(p.detail)), " ", fix(p.fix)))),
      omitted > 0 && el("li", "soft", `and ${exact(omitted)} more`)));
}

const fix = text => text && el("span", "fix", el("span", "", "Fix: "), `${text}.`);

export function tiles(view) {
  const tile = (title, value, unit, figure) => el("section", "card tile", el("h2", "", title), el("p", "", el("b", "", value), " ", el("span", "soft", unit)), figure);
  const series = (title, values, unit) => tile(title, values.length ? short(values.at(-1)) : "–", unit,
    chart(`${title}, last ${spanText(view.ages)}`, view.ages, 1.1 * Math.max(0, ...values), values));
  const {up = 0, ...others} = view.conditions, rest = Object.entries(others);
  const all = rest.reduce((sum, [, n]) => sum + n, up);
  return [
    series("Forwarded", view.forwarded, "packets/s"), series("Dropped", view.dropped, "packets/s"), series("Live flows", view.flows, ""),
    tile("Backends up", exact(up), `of ${exact(all)}`, el("div", "split",
      el("span", "soft", rest.map(([condition, n]) => `${exact(n)} ${condition}`).join(", ")),
      bar([up / all, "good"], ...rest.map(([condition, n]) => [n / all, conditionLevel(condition)])))),
  ];
}

const panel = (title, summary, ...body) => el("section", "card panel", el("div", "pair", el("h2", "", title), el("span", "soft", summary)), body);
const gauge = (name, text, part, level) =>
  el("div", "entry", el("div", "pair", el("span", "", name), el("span", "", el("span", "soft", text), el("b", "part", part > 0 && part < 0.001 ? "<0.1%" : percent(part)))), bar([part, level]));
const item = i => el("div", "entry",
  el("div", "pair", el("span", "", el("i", `dot ${i.level || "good"}`), el("b", "", i.name)), el("span", i.level ? `chip ${i.level}` : "soft", i.state)),
  el("p", "soft indented", i.detail));
const group = (title, g) => g && panel(title, g.summary, g.items?.map(item), g.omitted > 0 && el("p", "soft entry", `and ${exact(g.omitted)} more`));

function drop(d) {
  const figures = el("span", "soft", d.rate > 0 && [el("b", "", `${short(d.rate)}/s`), " · "], `${short(d.total)} in all`);
  const name = el("code", d.level ? `chip ${d.level}` : "", d.reason);
  return el("div", "entry", el("div", "pair", name, figures), el("p", "soft", sentence(d.cause), " ", fix(d.fix)));
}

export function panels(view) {
  return [
    panel("Drops", view.drops ? "since the start" : "none since the start", view.drops?.map(drop)),
    panel("Flow tables", "", view.tables.map(t => gauge(t.name, `${short(t.used)} of ${short(t.capacity)}`, t.used / (t.capacity || 1), t.level)),
      el("p", "soft entry", sentence(view.risk))),
    panel("Lcores", "time busy", view.lcores?.map((l, i) => gauge(`Lcore ${i}`, `${short(l.rate)} packets/s`, l.load, l.level))),
    panel("Ports", "", view.ports?.map(item)),
    group("BGP", view.bgp), group("Cluster", view.cluster),
  ];
}
