// Asks the gateway for its state each second, and shows one direction of the link.
import { draw } from "./chart.js";

/**
 * @typedef {"up" | "down"} Way
 * @typedef {{buffer: number, aqm: number, loss: number, overload: number}} Drops
 * @typedef {{rate_bps: number, utilisation: number, queue_bytes: number, buffer_bytes: number,
 *   queue_delay_seconds: number, pacer_wait_seconds: number, packets: number, drops: Drops, estimate_bps: number, beyond_seconds: number}} Usage
 * @typedef {{uptime_seconds: number, up: Usage, down: Usage}} Sample
 * @typedef {{rate_bps: number, mean_rate_bps: number, delay_seconds: number, buffer: string, buffer_bytes: number,
 *   queue: string, scheduled: boolean, impairments: string, auto: {estimate_bps: number, words: string} | null}} Direction
 * @typedef {{name: string, state: string}} Port
 * @typedef {{version: string, uptime_seconds: number, behind: string, fair: string, draining: boolean, lan: Port, wan: Port,
 *   downloads: {mode: string, followed: number},
 *   up: Direction, down: Direction, proxy: {side: string, controller: string, flows: number, bypassed_total: number}}} Status
 * @typedef {{lan: string, wan: string, direction: Way, controller: string, rate_bps: number, window_packets: number,
 *   rtt_seconds: number, retransmissions: number}} Flow
 * @typedef {{rate_bps: number, bytes: number, drops: number}} Traffic
 * @typedef {{addresses: string[], up: Traffic, down: Traffic}} Host
 * @typedef {{status: Status, history: Sample[], flows: Flow[], hosts: Host[]}} Live
 */

/** @type {Way[]} */
const ways = ["up", "down"];
/** @type {Live | undefined} */
let latest;

/** @type {() => Way} */
const shownWay = () => (location.hash === "#down" ? "down" : "up");

/** @type {(id: string) => HTMLElement} */
const byID = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/**
 * Writes a value to three digits, in the first of some units, which rise by thousands, that suits it.
 * @param {number} value
 * @param {string[]} units
 * @returns {string}
 */
function scaled(value, units) {
  const power = Math.min(Math.max(Math.floor(Math.log10(value / 0.9995) / 3), 0), units.length - 1);
  return `${Number((value / 1000 ** power).toPrecision(3))} ${units[power]}`;
}

/** @type {(value: number) => string} */
const rate = (value) => scaled(value, ["bit/s", "kbit/s", "Mbit/s", "Gbit/s"]);
/** @type {(value: number) => string} */
const size = (value) => scaled(value, ["B", "kB", "MB", "GB"]);
/** @type {(seconds: number) => string} */
const time = (seconds) => scaled(Math.round(seconds * 1e6) / 1e3, ["ms", "s"]);
/** @type {(share: number) => string} */
const percent = (share) => `${Number((100 * share).toPrecision(3))}%`;

/**
 * @param {string} text
 * @param {boolean} trouble
 * @returns {void}
 */
function say(text, trouble) {
  if (byID("state").textContent !== text) { // a screen reader would read it again
    byID("state").textContent = text;
  }
  byID("state").classList.toggle("trouble", trouble);
}

/** @type {(status: Status) => void} */
function showState(status) {
  const dark = [status.lan, status.wan].find((port) => port.state !== "up");
  if (dark) {
    say(`Port ${dark.name}: ${dark.state}`, true);
  } else if (status.behind) {
    say(`Not keeping up: ${status.behind}`, true);
  } else {
    say(status.draining ? "Stopping" : `Forwarding between ${status.lan.name} and ${status.wan.name}`, status.draining);
  }
  const way = shownWay();
  const link = status[way];
  const governed = [way === "up" ? "lan" : "wan", "both"].includes(status.proxy.side);
  byID("settings").textContent = [
    link.mean_rate_bps ? `${rate(link.rate_bps)} · buffer ${link.buffer} = ${size(link.buffer_bytes)} · ${link.queue}` : "unlimited rate",
    link.scheduled ? `equal shares for ${status.fair}` : "",
    link.auto ? `auto: ${link.auto.words}` : "",
    link.delay_seconds ? `delay ${time(link.delay_seconds)}` : "",
    link.impairments,
    governed ? `TCP under ${status.proxy.controller}` : "TCP under the hosts' own controllers",
    way === "down" && status.downloads.mode !== "queued" ? "paced at the senders" : "",
  ].filter(Boolean).join(" · ");
  byID("version").textContent = `shaperd ${status.version}`;
}

/** @type {(live: Live) => void} */
function showCharts({ status, history }) {
  const usages = history.map((sample) => sample[shownWay()]);
  const ages = history.map((sample) => history[history.length - 1].uptime_seconds - sample.uptime_seconds);
  /** @type {(label: string, colour: string, of: (usage: Usage) => number, filled?: boolean) => import("./chart.js").Line} */
  const line = (label, colour, of, filled) => ({ label, colour, values: usages.map(of), filled });
  /** @type {(id: string, now: (usage: Usage) => string, leastTop: number, format: (value: number) => string, ...lines: import("./chart.js").Line[]) => void} */
  const chart = (id, now, leastTop, format, ...lines) => {
    byID(`${id}-now`).textContent = usages.length > 0 ? now(usages[usages.length - 1]) : "";
    draw(byID(id), byID(`${id}-key`), ages, lines, leastTop, format);
  };
  const auto = status[shownWay()].auto;
  if (auto) {
    chart("utilisation", (u) => `${rate(u.rate_bps)} of about ${rate(u.estimate_bps)}`, 1e6, rate,
      line("sent", "blue", (u) => u.rate_bps, true), line("the link's rate, as found", "grey", (u) => u.estimate_bps));
  } else if (status[shownWay()].mean_rate_bps) {
    chart("utilisation", (u) => `${percent(u.utilisation)} · ${rate(u.rate_bps)}`, 1, percent, line("of the link's rate", "blue", (u) => u.utilisation, true));
  } else {
    chart("utilisation", (u) => rate(u.rate_bps), 1e6, rate, line("sent", "blue", (u) => u.rate_bps, true));
  }
  chart("queue", (u) => `${size(Math.round(u.queue_bytes))} of ${size(u.buffer_bytes)}`, 1000, size,
    line("mean queue", "blue", (u) => u.queue_bytes, true), line("buffer", "grey", (u) => u.buffer_bytes));
  chart("delay", (u) => time(u.queue_delay_seconds) + (u.pacer_wait_seconds ? ` + ${time(u.pacer_wait_seconds)} in the scheduler` : "") +
    (auto ? ` + ${time(u.beyond_seconds)} beyond` : ""), 0.001, time,
    line("mean wait in the buffer", "blue", (u) => u.queue_delay_seconds, true),
    ...(usages.some((u) => u.pacer_wait_seconds > 0) ? [line("mean wait in the scheduler", "orange", (u) => u.pacer_wait_seconds)] : []),
    ...(auto ? [line("queue beyond the gateway", "green", (u) => u.beyond_seconds)] : []));
  chart("drops", (u) => `${percent(Object.values(u.drops).reduce((a, b) => a + b) / Math.max(u.packets, 1))} of packets`, 5, (n) => `${n}/s`,
    line("overload", "red", (u) => u.drops.overload), line("lost", "green", (u) => u.drops.loss),
    line("early, by the queue", "orange", (u) => u.drops.aqm), line("buffer full", "blue", (u) => u.drops.buffer));
}

/** @type {(live: Live) => void} */
function showFlows({ status, flows }) {
  byID("flows-now").textContent = `${status.proxy.flows} split now · ${status.proxy.bypassed_total} passed unsplit` +
    (status.downloads.mode === "queued" ? "" : ` · ${status.downloads.followed} followed for pacing`);
  fillTable("flows", (column) => column === 2 || column > 3, flows.map((flow) => [
    flow.lan, `${flow.direction === "up" ? "→" : "←"} ${flow.wan}`, rate(flow.rate_bps), flow.controller,
    `${flow.window_packets} packets`, time(flow.rtt_seconds), String(flow.retransmissions),
  ]));
}

/** @type {(live: Live) => void} */
function showHosts({ hosts }) {
  byID("hosts-section").hidden = hosts.length === 0;
  fillTable("hosts", (column) => column > 0, hosts.map(({ addresses, up, down }) => [
    addresses[0] ?? "others", rate(up.rate_bps), rate(down.rate_bps), size(up.bytes), size(down.bytes), String(up.drops + down.drops),
  ]));
}

/** @type {(id: string, isNumber: (column: number) => boolean, rows: string[][]) => void} */
function fillTable(id, isNumber, rows) {
  byID(id).replaceChildren(...rows.map((texts) => {
    const row = document.createElement("tr");
    texts.forEach((text, column) => {
      const cell = row.insertCell();
      cell.textContent = text;
      cell.classList.toggle("number", isNumber(column));
    });
    return row;
  }));
}

/** @type {() => void} */
function show() {
  for (const way of ways) {
    byID(way).setAttribute("aria-pressed", String(way === shownWay()));
  }
  if (latest) {
    showState(latest.status);
    showCharts(latest);
    showHosts(latest);
    showFlows(latest);
  }
}

/** @type {() => Promise<void>} */
async function refresh() {
  if (!document.hidden || !latest) {
    try {
      const answer = await fetch("live.json");
      latest = await answer.json();
      document.body.classList.remove("stale");
      show();
    } catch {
      document.body.classList.add("stale");
      say("The gateway does not answer. Trying again…", true);
    }
  }
  setTimeout(refresh, 1000);
}

for (const way of ways) {
  byID(way).addEventListener("click", () => { location.hash = way; });
}
for (const event of ["hashchange", "resize"]) {
  addEventListener(event, () => document.body.classList.contains("stale") || show());
}
refresh();
