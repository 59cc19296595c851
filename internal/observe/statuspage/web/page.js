// Fetches the node's status each second, while the page is in sight, and shows it.

import {byId, html, reconcile, set, setParts, setText} from './dom.js';
import {bitRate, clock, count} from './format.js';
import {showMap} from './map.js';
import {badge, showTables} from './tables.js';

const INTERVAL = 1000; // ms
const TIMEOUT = 8000;
const RATE_SPAN = 4000; // traffic is averaged over this long

let history = []; // recent views of one host, oldest first
let paused = false, timer, latest;

// Gives each station its rates, from the oldest view at hand.
function addRates(view) {
  const now = new Date(view.time);
  history = history.filter(old => old.host === view.host);
  while (history.length > 1 && now - new Date(history[0].time) > RATE_SPAN) history.shift();
  const seconds = (now - new Date(history[0]?.time)) / 1000;
  const before = new Map((history[0]?.stations.rows ?? []).map(station => [station.name, station]));
  for (const station of view.stations.rows ?? []) {
    const old = before.get(station.name);
    if (!old || !(seconds > 0)) continue;
    station.sendRate = Math.max(0, station.bytesSent - old.bytesSent) * 8 / seconds;
    station.receiveRate = Math.max(0, station.bytesReceived - old.bytesReceived) * 8 / seconds;
  }
  history.push(view);
}

function showHeader(view) {
  document.title = `${view.host} · BNA${view.labHosts ? ' lab' : ''}`;
  setText(byId('host'), `Host ${view.host}`);
  setText(byId('about'), (view.node ? `BNA node #${view.node}` : 'BNA node') + (view.labHosts ? ` in a lab of ${view.labHosts.length}` : ''));
  setText(byId('version'), view.version && `bnad ${view.version}`);
  showPhase(...badge(view.phase));
  byId('chooser').hidden = !view.labHosts;
  reconcile(byId('hosts'), view.labHosts ?? [], host => host, () => html(null, 'option'), setText);
  if (byId('hosts').value !== view.host) byId('hosts').value = view.host;
}

function showPhase(text, className) {
  byId('phase').hidden = false;
  setText(byId('phase'), text);
  set(byId('phase'), {class: className});
}

function showTiles(view) {
  const stations = view.stations.rows ?? [];
  const share = (part, whole, trouble) => [[count(part), trouble ? 'trouble' : ''], [` of ${count(whole)}`, 'unit']];
  const others = Math.max(view.routes.total, (view.map.nodes?.length ?? 0) - 1);
  setParts(byId('tile-nodes'), share(view.reachableNodes, others, view.reachableNodes < others));
  setParts(byId('tile-stations'), share(stations.filter(s => s.up).length, stations.length, stations.some(s => s.expectedUp && !s.up)));
  setParts(byId('tile-subports'), [count(view.subports.total)]);
  const [rate, unit] = bitRate(stations.reduce((sum, s) => sum + (s.sendRate ?? 0) + (s.receiveRate ?? 0), 0)).split(' ');
  setParts(byId('tile-traffic'), [rate, [` ${unit}`, 'unit']]);
}

function showGone() {
  const last = history.at(-1);
  document.body.classList.add('stale');
  showPhase('not answering', 'badge bad');
  setText(byId('gone'), `The ${last?.labHosts ? 'lab' : 'node'} is not answering.` +
    (last ? ` This is how it stood at ${clock(last.time)}.` : '') + ' The page will catch up when it is back.');
}

async function fetchView() {
  try {
    // The fragment holds the chosen host of a lab, so that a view can be bookmarked.
    const response = await fetch(`status.json?host=${location.hash.slice(1)}`, {signal: AbortSignal.timeout(TIMEOUT)});
    return response.ok ? await response.json() : undefined;
  } catch {
    return undefined;
  }
}

async function refresh() {
  clearTimeout(timer);
  const pending = latest = fetchView();
  const view = await pending;
  if (pending !== latest) return;
  if (!paused && !document.hidden) timer = setTimeout(refresh, INTERVAL);
  if (!view) return showGone();
  document.body.classList.remove('stale');
  setText(byId('gone'), '');
  addRates(view);
  showHeader(view);
  showTiles(view);
  showMap(view);
  showTables(view);
}

byId('hosts').addEventListener('change', event => { location.hash = encodeURIComponent(event.target.value); });
byId('pause').addEventListener('click', event => {
  paused = !paused;
  setText(event.target, paused ? 'Resume' : 'Pause');
  event.target.classList.toggle('paused', paused);
  refresh();
});
addEventListener('hashchange', refresh);
document.addEventListener('visibilitychange', () => document.hidden || paused || refresh());
refresh();
