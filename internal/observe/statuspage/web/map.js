// Draws the network, and the path to the node that the viewer selects.

import {byId, reconcile, set, setParts, setText, svg} from './dom.js';
import {plural} from './format.js';
import {arrange, separate} from './layout.js';

const ROOMY_NODES = 16; // with more, nodes are drawn small
const MOVE_TIME = 500; // ms

let view, selected;
let shape = '', arranged = new Map(); // in hops
let fitting = '', boxes = new Map(), roomy = true; // in pixels
let drawn = new Map(), motion;

const linkKey = (a, b) => `${Math.min(a, b)}-${Math.max(a, b)}`;
const linksOf = path => (path ?? []).slice(1).map((node, i) => linkKey(path[i], node));
const nameOf = node => node.host || `#${node.node}`;

// Lays the map out again if its shape or its room has changed. A link that goes
// down keeps its place, so nothing moves.
function fit(nodes, links) {
  const linked = [...new Set(links.flatMap(link => [link.low, link.high]))].sort((a, b) => a - b);
  const newShape = links.map(link => linkKey(link.low, link.high)).join();
  if (newShape !== shape) [shape, arranged] = [newShape, arrange(linked, links, arranged)];

  const width = byId('map').clientWidth;
  const newFitting = JSON.stringify([shape, width, nodes.map(node => [node.node, nameOf(node)])]);
  if (newFitting === fitting) return;
  fitting = newFitting;

  const upright = width < 640;
  roomy = nodes.length <= (upright ? ROOMY_NODES / 2 : ROOMY_NODES);
  boxes = new Map(nodes.map(node => {
    const letters = [...nameOf(node)].length;
    return [node.node, roomy ? {width: Math.max(76, letters * 9.2 + 24), height: 48} : {width: Math.max(26, letters * 6.7 + 14), height: 22}];
  }));
  const widest = Math.max(0, ...[...boxes.values()].map(box => box.width));
  const wanted = upright ? 220 + nodes.length * (roomy ? 36 : 21) : Math.max(340, Math.sqrt(nodes.length) * (roomy ? 150 : 100));
  const height = Math.round(linked.length || !nodes.length ? wanted : nodes.length > 1 ? 0 : 340);

  const points = linked.map(id => arranged.get(id)).map(p => upright ? {x: p.y, y: p.x} : p);
  const spread = (axis, size, margin) => {
    const low = Math.min(...points.map(p => p[axis])), range = Math.max(...points.map(p => p[axis])) - low;
    const scale = Math.min((size - 2 * margin) / (range || 1), axis === 'x' ? 340 : 190);
    return p => size / 2 + (p[axis] - low - range / 2) * scale;
  };
  const toX = spread('x', width, widest / 2 + (upright ? 12 : 48)), toY = spread('y', height, roomy ? 52 : 32);
  linked.forEach((id, i) => Object.assign(boxes.get(id), {x: toX(points[i]), y: toY(points[i])}));
  separate(linked.map(id => boxes.get(id)), {width, height}, roomy || !upright ? 26 : 18);

  // Nodes with no known link wait in rows underneath.
  const loose = nodes.filter(node => !arranged.has(node.node));
  const columns = Math.max(1, Math.floor(width / (widest + 16))), pitch = roomy ? 64 : 34;
  loose.forEach((node, i) => {
    const row = Math.floor(i / columns), inRow = Math.min(columns, loose.length - row * columns);
    Object.assign(boxes.get(node.node), {
      x: width / 2 + (i % columns - (inRow - 1) / 2) * (widest + 16),
      y: nodes.length === 1 ? height / 2 : height + (row + 0.5) * pitch,
    });
  });
  const extra = nodes.length > 1 ? Math.ceil(loose.length / columns) * pitch : 0;
  set(byId('map'), {height: Math.max(height + extra, 120), class: roomy ? 'roomy' : 'dense'});
  glide();
}

// Moves the nodes from where they are drawn to their boxes.
function glide() {
  cancelAnimationFrame(motion);
  const from = drawn, began = performance.now();
  const still = !from.size || matchMedia('(prefers-reduced-motion: reduce)').matches;
  const step = () => {
    const t = still ? 1 : Math.min(1, (performance.now() - began) / MOVE_TIME), eased = t * t * (3 - 2 * t);
    drawn = new Map([...boxes].map(([id, to]) => {
      const {x, y} = from.get(id) ?? to;
      return [id, {...to, x: x + (to.x - x) * eased, y: y + (to.y - y) * eased}];
    }));
    draw();
    if (t < 1) motion = requestAnimationFrame(step);
  };
  step();
}

function describe(node, route) {
  if (node.stopped) return {state: 'stopped', detail: 'stopped'};
  if (node.node === view.node) return {state: 'self', detail: `#${node.node} · here`};
  if (view.phase === 'stopped') return {state: 'reachable', detail: `#${node.node}`};
  if (!route?.reachable) return {state: 'unreachable', detail: 'no route'};
  return {state: 'reachable', detail: `#${node.node} · ${route.resistance}`};
}

function createNode(node) {
  const group = svg(null, 'g');
  set(group, {tabindex: 0, role: 'button'});
  svg(group, 'title');
  svg(group, 'rect');
  svg(group, 'text', 'name');
  svg(group, 'text', 'detail');
  group.addEventListener('click', () => select(node.node));
  group.addEventListener('keydown', event => {
    if (event.key !== 'Enter' && event.key !== ' ') return;
    event.preventDefault();
    select(node.node);
  });
  return group;
}

function select(node) {
  selected = selected === node || node === view.node ? undefined : node;
  draw();
}

// Returns where on a link its label is clear of the boxes taken so far, or nothing.
function placeLabel(a, b, size, taken) {
  const clear = p => taken.every(box =>
    Math.abs(box.x - p.x) * 2 > box.width + size.width + 2 || Math.abs(box.y - p.y) * 2 > box.height + size.height + 2);
  const spot = [0.5, 0.4, 0.6, 0.3, 0.7].map(t => ({x: a.x + (b.x - a.x) * t, y: a.y + (b.y - a.y) * t, ...size})).find(clear);
  if (spot) taken.push(spot);
  return spot;
}

function drawLinks(nodes, chosen) {
  const used = new Set(nodes.flatMap(node => linksOf(node.path)));
  const onPath = new Set(linksOf(chosen?.path));
  const order = ['up', 'lost', 'used', 'down', 'chosen'];
  const links = (view.map.links ?? []).map(link => {
    const key = linkKey(link.low, link.high);
    const look = link.state !== 'up' ? link.state : onPath.has(key) ? 'chosen' : used.has(key) ? 'used' : 'up';
    return {...link, key, look, a: drawn.get(link.low), b: drawn.get(link.high)};
  }).sort((a, b) => order.indexOf(a.look) - order.indexOf(b.look));
  reconcile(byId('links'), links, link => link.key, () => svg(null, 'line'), (line, {a, b, look}) =>
    set(line, {x1: a.x, y1: a.y, x2: b.x, y2: b.y, class: look}));

  const taken = [...drawn.values()];
  const labels = [...links].reverse().filter(link => link.look !== 'lost' && (roomy || link.look !== 'up')).map(link => {
    const text = link.look === 'down' ? (roomy ? 'down' : '×') : String(link.resistance);
    const size = roomy ? {width: text.length * 7.5 + 16, height: 22} : {width: text.length * 6 + 8, height: 14};
    return {...link, text, spot: placeLabel(link.a, link.b, size, taken)};
  }).filter(label => label.spot);
  reconcile(byId('labels'), labels, label => label.key, () => {
    const group = svg(null, 'g');
    svg(group, 'rect');
    svg(group, 'text');
    return group;
  }, (group, {spot, text, look}) => {
    placeBox(group, group.firstChild, spot, spot.height / 2);
    set(group, {class: look});
    setText(group.lastChild, text);
  });
}

function placeBox(group, rect, {x, y, width, height}, rx) {
  set(group, {transform: `translate(${x.toFixed(1)} ${y.toFixed(1)})`});
  set(rect, {x: -width / 2, y: -height / 2, width, height, rx});
}

function explain(chosen, route, nodes) {
  if (!nodes.length) return [['The node has no address yet, so it is in no network.', 'muted']];
  if (!chosen) {
    const source = view.labHosts ? '' : 'Distant links are learned from traces. ';
    return [[`${source}Numbers are resistances. Select a node to follow its path.`, 'muted']];
  }
  if (!route?.reachable) return [[nameOf(chosen), 'stop'], [chosen.stopped ? ' is stopped.' : ` has no route from ${view.host}.`, 'muted']];
  if (!chosen.path) return [[nameOf(chosen), 'stop'], [` has resistance ${route.resistance}. Its path is not known yet.`, 'muted']];
  const stops = chosen.path.flatMap((id, i) => {
    const link = view.map.links?.find(link => linkKey(link.low, link.high) === linkKey(id, chosen.path[i - 1]));
    return [i > 0 && [` ${link?.resistance ?? ''} → `, 'leg'], [nameOf(nodes.find(node => node.node === id) ?? {node: id}), 'stop']];
  });
  const relays = chosen.path.length > 2 ? ' (relays add their own)' : '';
  return [...stops, [` ${plural(chosen.path.length - 1, 'hop')}, resistance ${route.resistance}${relays}`, 'muted total']];
}

function draw() {
  const nodes = view.map.nodes ?? [];
  const routes = new Map((view.routes.rows ?? []).map(route => [route.node, route]));
  const chosen = nodes.find(node => node.node === selected && node.node !== view.node);
  byId('network').classList.toggle('following', Boolean(chosen?.path));
  drawLinks(nodes, chosen);
  // A short link can be hard to see, so its ends show that it is down.
  const cut = new Set((view.map.links ?? []).flatMap(link => link.state === 'down' ? [link.low, link.high] : []));
  reconcile(byId('nodes'), nodes, node => node.node, createNode, (group, node) => {
    const [title, rect, name, detailText] = group.children;
    const route = routes.get(node.node), {state, detail} = describe(node, route);
    const label = `${nameOf(node)}, node ${node.node}: ${route?.reachable ? `resistance ${route.resistance}` : detail}`;
    placeBox(group, rect, drawn.get(node.node), roomy ? 12 : 7);
    const mark = chosen?.path?.includes(node.node) ? 'chosen' : cut.has(node.node) ? 'cut' : '';
    set(group, {class: `${state} ${mark}`, 'aria-pressed': node === chosen, 'aria-label': label});
    set(name, {y: roomy ? -8 : 0});
    set(detailText, {y: 11});
    setText(title, label);
    setText(name, nameOf(node));
    setText(detailText, roomy ? detail : '');
  });
  setParts(byId('path'), explain(chosen, routes.get(selected), nodes));
}

export function showMap(newView) {
  view = newView;
  byId('legend-lost').hidden = Boolean(view.labHosts);
  fit(view.map.nodes ?? [], view.map.links ?? []);
  draw();
}

addEventListener('resize', () => view && showMap(view));
