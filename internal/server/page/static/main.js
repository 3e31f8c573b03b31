// Asks weir for the view that the URL's fragment names, and shows it.
import {show, visible} from "./dom.js";
import {banner, panels, tiles, verdict} from "./node.js";
import {heading, services} from "./services.js";

const interval = 2500, patience = 8000; // milliseconds
const part = id => document.getElementById(id);
const query = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
const clock = date => date.toLocaleTimeString([], {hourCycle: "h23"});

let latest, timer, answered;

async function refresh() {
  clearTimeout(timer);
  const asked = latest = query();
  const view = await ask(asked);
  if (asked !== latest) return; // a newer search has overtaken this one
  if (!document.hidden) timer = setTimeout(refresh, interval);
  document.body.classList.toggle("stale", !view);
  if (view) render(view, asked);
  else renderSilence();
}

// ask gives null if weir is gone, too slow, or a proxy answers in its place.
async function ask(asked) {
  try {
    const response = await fetch(`page/data?${new URLSearchParams(asked)}`, {signal: AbortSignal.timeout(patience)});
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}

function render(view, asked) {
  answered = new Date();
  document.title = `${view.problems ? "⚠ " : ""}${visible(view.node)} · weir`;
  show(part("node"), view.node);
  show(part("version"), `weir ${view.version}`);
  show(part("updated"), `Updated ${clock(answered)}`);
  show(part("verdict"), verdict(view));
  document.querySelector("main").hidden = !view.ages;
  if (!view.ages) return;
  show(part("tiles"), tiles(view));
  show(part("heading"), heading(view, asked));
  show(part("services"), services(view, asked));
  show(part("panels"), panels(view));
}

function renderSilence() {
  document.title = "⚠ no answer · weir";
  show(part("verdict"), banner("bad", "weir does not answer", `${answered ? `The figures below are from ${clock(answered)}. ` : ""}This page keeps trying.`));
}

function follow() {
  part("search").value = query().q ?? "";
  return refresh();
}

let typing;
part("search").addEventListener("input", ({target}) => {
  history.replaceState(null, "", `#${new URLSearchParams({...query(), q: target.value, page: 0})}`);
  clearTimeout(typing);
  typing = setTimeout(refresh, 150);
});
addEventListener("hashchange", async () => {
  await follow();
  if (part("pools").getBoundingClientRect().top < 0) part("pools").scrollIntoView();
});
document.addEventListener("visibilitychange", () => document.hidden || refresh());
follow();
