// The list of services, with each backend's intended and measured share.
import {el} from "./dom.js";
import {chart, count, exact, percent, short, spanText} from "./figures.js";

const whole = 10000; // a share of 100% in the history; more marks a time without traffic

export const conditionLevel = condition => ({up: "good", down: "bad", unreachable: "bad"})[condition] ?? "info";
const link = (query, ...text) => el("a", {href: `#${new URLSearchParams(query)}`}, text);

export function heading(view, query) {
  return query.service ? link({}, "← All services") : ["Services ", el("span", "soft", exact(view.service_count))];
}

export function services(view, query) {
  if (!view.services) return el("p", "card empty", query.service ? "This node has no such service." : "No service or backend matches.");
  return [view.services.map(s => service(s, view.ages, query)), pager(view.paging, query)];
}

function service(s, ages, query) {
  const backends = s.backends ?? [];
  const shares = backends.flatMap(b => [...b.intended_history ?? [], ...b.measured_history ?? []]);
  const top = 1.05 * Math.max(0, ...shares.filter(share => share <= whole));
  const address = `${s.vip.includes(":") ? `[${s.vip}]` : s.vip}:${s.port}`;
  return el("article", "card service",
    el("div", "title",
      el("h3", "", link({service: s.name}, s.name)),
      s.summary && el("span", `chip ${s.level || "info"}`, s.summary),
      el("span", "soft address", `${address} · ${s.protocol} · ${s.forward}`),
      el("span", "soft load", `${count(s.flows, "flow")} · ${short(s.rate)} packets/s`)),
    el("div", {role: "table"},
      row("head", "columnheader", "Backend", "Weight", "Flows",
        shares.length ? `Share of ${!s.flows && s.rate ? "packets" : "flows"}, last ${spanText(ages)}` : "No traffic yet",
        [el("i", "key target"), "Intended"], [el("i", "key"), "Measured"]),
      backends.map(b => backend(b, ages, top))),
    s.removed && el("p", "more soft", `Removed by a command: ${s.removed}`),
    !query.service && s.backend_count > backends.length &&
      el("p", "more", link({service: s.name}, `All ${count(s.backend_count, "backend")}`)));
}

const columns = ["who", "weight", "flows", "past", "intended", "measured", "notes"];
const row = (kind, role, ...cells) =>
  el("div", {class: `row ${kind}`, role: "row"}, cells.map((cell, i) => cell && el("div", {class: columns[i], role}, cell)));

function backend(b, ages, top) {
  const level = conditionLevel(b.condition);
  const measured = (b.measured_history ?? []).map(share => share > whole ? null : share);
  return row("backend", "cell",
    [el("i", {class: `dot ${level}`, role: "img", "aria-label": b.condition}), el("b", "name", b.name), b.name !== b.address && el("span", "soft", b.address)],
    String(Number(b.weight.toPrecision(4))), exact(b.flows),
    b.intended_history && chart(`Intended and measured share, last ${spanText(ages)}`, ages, top, measured, b.intended_history),
    percent(b.intended), b.measured === null ? el("span", "soft", "–") : percent(b.measured),
    (b.condition !== "up" || b.notes) && [b.condition !== "up" && el("span", `chip ${level}`, b.condition), b.notes?.join(" · ")]);
}

function pager({page, first, end, found}, query) {
  return end - first < found && el("nav", "pager",
    el("span", "soft", `${exact(first + 1)}–${exact(end)} of ${count(found, query.service ? "backend" : "service")}, troubled ones first`),
    page > 0 && link({...query, page: page - 1}, "Previous"),
    end < found && link({...query, page: page + 1}, "Next"));
}
