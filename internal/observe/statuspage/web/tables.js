// The tables. A column is a heading, a class, and a function that returns a cell's parts.

import {byId, html, reconcile, set, setParts, setText} from './dom.js';
import {age, bitRate, bytes, clock, count, duration} from './format.js';

const tones = {
  good: ['operating', 'active', 'quiet', 'opened', 'running', 'attach', 'node reachable', 'ready', 'connected', 'online', 'valid'],
  bad: ['stopped', 'unavailable', 'interrupted', 'blocked', 'detach', 'node unreachable', 'station failure',
    'validation failure', 'host refused', 'router error', 'port error', 'down', 'not ready', 'out of order', 'expired', 'unreadable'],
  busy: ['configuring', 'initializing', 'shutting down', 'greeting', 'establishing', 'terminating', 'awaiting host',
    'close pending', 'link reset', 'neighbor restart', 'neighbor busy', 'suspended', 'waiting', 'calling', 'resetting', 'expiring'],
};

export const badge = (state, tone) =>
  [state, `badge ${tone ?? Object.keys(tones).find(name => tones[name].includes(state)) ?? ''}`];

const strong = text => [text, 'strong'];
const note = text => text && [text, 'note'];
const named = (host, node) => [strong(host || `#${node}`), host && [` #${node}`, 'muted']];
const traffic = (rate, total) => [rate === undefined ? '…' : bitRate(rate), note(bytes(total))];

function tablesOf(view) {
  const names = new Map((view.routes.rows ?? []).map(route => [route.node, route.host]));
  const via = routing => names.get(routing.via) || `#${routing.via}`;
  return [{
    id: 'stations', title: 'Stations', table: view.stations, key: s => s.name, empty: 'No stations. ADD STATION makes one.',
    columns: [
      ['Station', 'w3', s => [strong(s.name), note(s.type)]],
      ['State', 'wide', s => [
        s.expectedUp && !s.up ? badge('down', 'bad') : badge(s.state, s.up ? 'good' : ''),
        s.expectedUp && !s.up && [` ${s.state},`, 'muted'],
        new Date(s.since) > 0 && [` ${age(s.since, view.time)}`, 'muted time'], note(s.reason)]],
      ['Neighbor', 'w2 minor', s => s.neighbor ? named(s.host, s.neighbor) : []],
      ['Line', 'w4 minor', s => [s.line, note(bitRate(s.bitsPerSecond) + (s.roundTripSeconds ? ` · round trip ${duration(s.roundTripSeconds)}` : ''))]],
      ['Sent', 'w2 number sent', s => traffic(s.sendRate, s.bytesSent)],
      ['Received', 'w2 number minor', s => traffic(s.receiveRate, s.bytesReceived)],
      ['Errors', 'w1 number minor', s => [[count(s.errors), s.errors ? '' : 'muted']]],
    ],
  }, {
    id: 'routes', title: 'Routings', table: view.routes, key: r => r.node, empty: 'No other node is known.',
    columns: [
      ['To', 'w3', r => named(r.host, r.node)],
      ['Via', 'w2', r => [r.reachable ? via(r) : badge('no route', 'bad')]],
      ['Hops', 'w1 number', r => [r.reachable && r.hops]],
      ['Resistance', 'w2 number', r => [r.reachable && r.resistance]],
      ['Other routings', 'wide minor', r => (r.otherRoutings ?? []).map(other => [`${via(other)} ${other.hops}/${other.resistance}`, 'chip'])],
    ],
  }, {
    id: 'host-table', title: 'Hosts', table: view.hosts, key: h => h.node, empty: 'No other host is known.',
    columns: [
      ['Host', 'w3', h => named(h.name, h.node)],
      ['State', 'wide', h => [badge(h.state), note(h.reason || h.warning)]],
      ['Traffic', 'w2', h => [h.sealing && badge(h.sealing, h.warning ? 'bad' : ''), note(h.pinned && 'key pinned')]],
      ['Subports', 'w1 number minor', h => [[h.subports, h.subports ? '' : 'muted']]],
    ],
  }, {
    id: 'subports', title: 'Subports', table: view.subports, key: s => s.title + s.address, empty: 'No subport is open.',
    columns: [
      ['Port', 'wide', s => [strong(s.title), note(`${s.usercode} ${s.address}`)]],
      ['State', 'w2', s => [badge(s.state)]],
      ['With', 'w3', s => [s.yourHost || ['any host', 'muted'], s.yourUsercode && [` ${s.yourUsercode}`, 'muted'], note(s.sealing)]],
      ['Messages', 'w2 number minor', s => [`${count(s.messagesSent)} out`, note(`${count(s.messagesReceived)} in`)]],
    ],
  }, {
    id: 'tasks', title: 'Tasks', table: view.tasks, key: t => t.number, empty: 'No task is running.',
    columns: [
      ['Task', 'w1', t => [t.number]],
      ['Program', 'wide', t => [strong(t.program), note(t.owner)]],
      ['Kind', 'w1 minor', t => [t.kind]],
      ['State', 'w2', t => [badge(t.state)]],
    ],
  }, {
    id: 'reports', title: 'Recent reports', table: view.reports, key: r => r.sequence + r.time, empty: 'Nothing has been reported.',
    columns: [
      ['Time', 'w1', r => [[clock(r.time), 'muted time']]],
      ['Kind', 'w3 minor', r => [badge(r.kind)]],
      ['Report', 'wide', r => [r.text]],
    ],
  }];
}

function build(section, {id, title, columns}) {
  const heading = html(section, 'div', 'heading');
  const name = html(heading, 'h2');
  name.id = `${id}-title`;
  setText(name, title);
  html(heading, 'span', 'muted total');
  const scroller = html(section, 'div', 'scroller');
  set(scroller, {tabindex: 0, role: 'region', 'aria-labelledby': name.id});
  const table = html(scroller, 'table');
  const row = html(html(table, 'thead'), 'tr');
  for (const [label, className] of columns) {
    const cell = html(row, 'th', className);
    cell.scope = 'col';
    setText(cell, label);
  }
  html(table, 'tbody');
  html(section, 'p', 'empty');
}

// These columns hold names, which stay as they are even if they are all digits.
const nameColumns = ['From', 'Line', 'Peer', 'To', 'Via'];

// A feature's table is plain cells, which are shown by what they hold. Its Reason goes below its
// State, as a station's does. On a narrow screen a row wraps, so each cell has its heading too.
function featureTable(table) {
  const state = table.columns.indexOf('State'), reason = table.columns.indexOf('Reason');
  const columns = table.columns.map((heading, i) => {
    if (i === 0) return [heading, 'w3', row => [strong(row[i])]];
    if (i === state) return [heading, 'state', row => [badge(row[i].toLowerCase()), note(row[reason])]];
    if (i === reason) return state < 0 && [heading, 'reason', row => [note(row[i])]];
    if (!nameColumns.includes(heading) && table.rows.some(row => row[i]) && table.rows.every(row => /^\d*$/.test(row[i]))) {
      const tone = cell => cell === '0' ? 'muted' : heading === 'Held' ? 'trouble' : '';
      return [heading, 'w1 number labelled', row => [row[i] && [count(BigInt(row[i])), tone(row[i])]]];
    }
    return [heading, 'labelled', row => [row[i]]];
  });
  return {id: `feature-${table.title.replace(/\W+/g, '-')}`, title: table.title, table, key: row => row[0], empty: '', columns: columns.filter(Boolean)};
}

export function showTables(view) {
  const features = (view.features ?? []).map(featureTable);
  reconcile(byId('features'), features, spec => spec.id, () => html(null, 'section', 'card'), (section, spec) => { section.id = spec.id; });
  for (const spec of [...tablesOf(view), ...features]) {
    const section = byId(spec.id), rows = spec.table.rows ?? [], total = spec.table.total;
    // A feature's columns change their classes with what they hold.
    const shape = spec.columns.map(([, className]) => className).join();
    if (section.dataset.shape !== shape) {
      section.dataset.shape = shape;
      section.replaceChildren();
      build(section, spec);
    }
    const [heading, scroller, empty] = section.children;
    scroller.hidden = !rows.length;
    empty.hidden = rows.length > 0;
    setText(empty, view.phase === 'stopped' ? 'The node is stopped.' : spec.empty);
    setText(heading.lastChild, total > rows.length ? `first ${rows.length} of ${count(total)}` : total || '');
    reconcile(scroller.querySelector('tbody'), rows, spec.key, () => {
      const row = html(null, 'tr');
      for (const [label, className] of spec.columns) html(row, 'td', className).dataset.label = label;
      return row;
    }, (row, item) => spec.columns.forEach(([, , parts], i) => setParts(row.children[i], parts(item))));
  }
}
