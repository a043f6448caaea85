// The page for correcting picks. Frequencies are in Hz, lengths in m and velocities in m/s, until they are shown or saved.
// A pick is {frequency, velocity, sigma, mode}. It is never changed in place, so undo only has to keep lists of picks.
"use strict";

const SNAP_RANGE = 0.15; // of ln(velocity): how far a pick may go to reach a peak
const WEAKEST_PEAK = 0.25; // of the highest power at that frequency: weaker peaks do not attract a pick
const KEY_STEP = 1.005; // the factor by which an arrow key changes a velocity
const GRAB_PIXELS = 9;
const DRAG_PIXELS = 3;
// The least relative sigma of a pick made by hand, and the part that grows with wavelength / aperture.
const LEAST_SIGMA = 0.02;
const RESOLUTION = 0.06;
const MARGIN = { left: 66, right: 14, top: 8, bottom: 46 };
const MODES = ["0", "1", "2", "3", "4", "5", "6", "7", "8", "9", "effective"];
const MODE_COLOURS = ["#c1272d", "#e69f00", "#009e73", "#cc79a7", "#8c564b"];
const IMAGE_COLOURS = [[247, 251, 255], [198, 219, 239], [107, 174, 214], [33, 113, 181], [8, 48, 107]];

const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const rounded = (value, digits) => Number(value.toPrecision(digits));
const counted = (count) => `${count} pick${count === 1 ? "" : "s"}`;

const data = JSON.parse(byId("data").textContent);
const plot = byId("plot");
const stations = data.stations.map((station) => ({ ...station, automatic: station.picks, saved: station.picks }));
const undone = [];
const done = [];
let station = stations[0];
let selected = new Set();
let isAdding = false;
let drag = null;

// The image

function powerOf(own) {
  own.bytes ??= Uint8Array.from(atob(own.power), (character) => character.charCodeAt(0));
  return { bytes: own.bytes, rows: own.bytes.length / own.frequencies.length };
}

function pictureOf(own) {
  const { bytes, rows } = powerOf(own);
  const canvas = Object.assign(document.createElement("canvas"), { width: own.frequencies.length, height: rows });
  const pixels = new ImageData(canvas.width, rows);
  const highest = own.frequencies.map((_, column) => Math.max(...bytes.subarray(column * rows, (column + 1) * rows)));
  const isScaled = byId("scaled").checked;
  bytes.forEach((power, index) => {
    const place = (power / (1 + (isScaled ? highest[Math.floor(index / rows)] : 255))) * (IMAGE_COLOURS.length - 1);
    const [below, above] = IMAGE_COLOURS.slice(Math.floor(place));
    const colour = below.map((value, channel) => value + (place % 1) * (above[channel] - value));
    pixels.data.set([...colour, 255], 4 * ((rows - 1 - (index % rows)) * canvas.width + Math.floor(index / rows)));
  });
  canvas.getContext("2d").putImageData(pixels, 0, 0);
  return canvas.toDataURL();
}

/** The index of the image's frequency that is nearest to this one. */
function columnOf(frequency) {
  const { frequencies } = station;
  const place = Math.log(frequency / frequencies[0]) / Math.log(frequencies[1] / frequencies[0]);
  return clamp(Math.round(place), 0, frequencies.length - 1);
}

/** The velocity of the nearest peak of the image at this frequency, or the given one if no peak is near. */
function snapped(frequency, velocity) {
  const { bytes, rows } = powerOf(station);
  const power = bytes.subarray(columnOf(frequency) * rows, (columnOf(frequency) + 1) * rows);
  const [slowest, fastest] = station.velocities;
  const weakest = WEAKEST_PEAK * Math.max(...power);
  let [best, distance] = [velocity, SNAP_RANGE];
  for (let first = 1; first < rows - 1; first++) {
    if (power[first] <= power[first - 1] || power[first] < weakest) continue;
    // The power is rounded to a byte, so the top of a peak is flat.
    let last = first;
    while (power[last + 1] === power[first]) last++;
    const peak = slowest * (fastest / slowest) ** ((first + last) / 2 / (rows - 1));
    const apart = Math.abs(Math.log(peak / velocity));
    if (power[last + 1] < power[first] && apart < distance) [best, distance] = [peak, apart];
  }
  return best;
}

// Editing

/** A pick made by hand. Its relative sigma is that of the nearest automatic pick, and at least the spread's resolution. */
function handPick(frequency, wanted, mode, snap) {
  const inside = clamp(wanted, ...station.velocities);
  const velocity = snap ? snapped(frequency, inside) : inside;
  const distance = (pick) => Math.abs(Math.log(pick.frequency / frequency)) + (pick.mode === mode ? 0 : 0.01);
  const nearest = station.automatic.reduce((one, other) => (distance(other) < distance(one) ? other : one));
  const resolved = Math.hypot(LEAST_SIGMA, (RESOLUTION * velocity) / frequency / station.aperture);
  return { frequency, velocity, sigma: velocity * Math.max(nearest.sigma / nearest.velocity, resolved), mode };
}

function moved(pick, factor, snap) {
  const other = handPick(pick.frequency, pick.velocity * factor, pick.mode, snap);
  return pick.isSigmaTyped ? { ...pick, velocity: other.velocity, sigma: (pick.sigma * other.velocity) / pick.velocity } : other;
}

/** The picks with others added. A mode has one pick at each frequency, and the last one stays. */
function merged(picks, added) {
  const distinct = new Map([...picks, ...added].map((pick) => [`${pick.mode} ${columnOf(pick.frequency)}`, pick]));
  const order = (pick) => MODES.indexOf(pick.mode);
  return [...distinct.values()].sort((one, other) => order(one) - order(other) || one.frequency - other.frequency);
}

/** Puts the picks that `change` makes of the `chosen` ones in their place among `picks`, and selects them. */
function replace(picks, chosen, change) {
  const changed = [...chosen].flatMap(change);
  station.picks = merged(picks.filter((pick) => !chosen.has(pick)), changed);
  selected = new Set(station.picks.filter((pick) => changed.includes(pick)));
}

/** All that undo restores, with these picks for the station that is shown. */
const stateWith = (picks) => ({ station, picks: stations.map((own) => (own === station ? picks : own.picks)) });

/** Makes a step that undo can take back. `before` are the station's earlier picks, if they have been changed already. */
function remember(before) {
  if (before === station.picks) return;
  done.push(stateWith(before ?? station.picks));
  undone.length = 0;
}

function editSelected(change) {
  const before = station.picks;
  if (selected.size) replace(before, selected, change);
  remember(before);
  draw();
}

function stepBack(from, to) {
  const step = from.pop();
  if (!step) return;
  to.push({ ...stateWith(station.picks), station: step.station });
  stations.forEach((own, index) => (own.picks = step.picks[index]));
  show(step.station);
}

function label(mode) {
  const count = station.picks.length;
  byId("mode").value = mode;
  editSelected((pick) => ({ ...pick, mode }));
  const lost = count - station.picks.length;
  if (lost) say(`A mode can have only one pick at each frequency, so this change removed ${counted(lost)}. Press Undo to reverse it.`);
}

function setSigma() {
  const percent = byId("sigma").valueAsNumber;
  if (!(percent >= 0.1 && percent <= 50)) return say("Sigma must be from 0.1 to 50 % of the velocity.");
  editSelected((pick) => ({ ...pick, sigma: (pick.velocity * percent) / 100, isSigmaTyped: true }));
}

function reset() {
  const before = station.picks;
  station.picks = station.automatic;
  remember(before);
  select([]);
}

function select(picks) {
  selected = new Set(picks);
  draw();
}

function selectNext(step, isExtended) {
  const places = [...selected].map((pick) => station.picks.indexOf(pick));
  const place = step > 0 ? Math.max(-1, ...places) + 1 : Math.min(station.picks.length, ...places) - 1;
  if (station.picks[place]) select([...(isExtended ? selected : []), station.picks[place]]);
}

// Saving and opening

function tableText() {
  const modes = new Set(stations.flatMap((own) => own.picks.map((pick) => pick.mode)));
  const hasColumn = modes.size > 1;
  const rowOf = (pick) => {
    const numbers = [pick.frequency, pick.velocity * data.savedScale, pick.sigma * data.savedScale];
    return [...numbers.map((value) => rounded(value, 8)), ...(hasColumn ? [pick.mode] : [])].join(",");
  };
  const lines = [
    ...data.settings,
    ...(hasColumn ? [] : [`# mode = ${[...modes][0]}`]),
    "# edited = true",
    [...data.columns, ...(hasColumn ? ["mode"] : [])].join(","),
    ...stations.flatMap((own) => own.picks.map((pick) => own.cells + rowOf(pick))),
  ];
  return `${lines.join("\n")}\n`;
}

function save() {
  const count = stations.reduce((sum, own) => sum + own.picks.length, 0);
  if (!count) return say("There is no pick to save.");
  const address = URL.createObjectURL(new Blob([tableText()], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href: address, download: data.fileName }).click();
  stations.forEach((own) => (own.saved = own.picks));
  const empty = stations.filter((own) => !own.picks.length).map((own) => own.name);
  const without = empty.length ? ` Stations with no picks are left out: ${empty.join(", ")}.` : "";
  say(`Saved ${counted(count)} as ${data.fileName}.${without} Move the file to the folder of this page, then pass it to jaxseis sample.`);
}

/** Each station's picks in a table that this page saved. It throws an Error that says what else the text is. */
function picksOfTable(text) {
  const lines = text.split(/\r?\n/);
  if (!lines.includes(data.settings.find((line) => line.startsWith("# image_checksum")))) {
    throw new Error("it was not picked on this page's image");
  }
  const header = lines.findIndex((line) => !line.startsWith("#"));
  if (lines[header]?.replace(/,mode$/, "") !== data.columns.join(",")) throw new Error("its columns have been changed");
  const shared = text.match(/^# mode = (\w+)/m)?.[1] ?? "0";
  const found = new Map(stations.map((own) => [own, []]));
  lines.forEach((line, index) => {
    if (index <= header || !line.trim()) return;
    const own = stations.find((other) => line.startsWith(other.cells));
    const cells = line.slice(own?.cells.length).split(",");
    const [frequency, velocity, sigma] = [+cells[0], cells[1] / data.savedScale, cells[2] / data.savedScale];
    const mode = lines[header].endsWith(",mode") ? cells[3] : shared;
    if (!(own && frequency > 0 && velocity > 0 && sigma > 0 && MODES.includes(mode))) {
      throw new Error(`line ${index + 1} is not a valid pick for this page`);
    }
    found.get(own).push({ frequency, velocity, sigma, mode });
  });
  return found;
}

async function openTable() {
  const [file] = byId("file").files;
  try {
    const found = picksOfTable(await file.text());
    remember();
    found.forEach((picks, own) => (own.picks = own.saved = picks));
    select([]);
    say(`Opened ${file.name}.`);
  } catch (error) {
    say(`${file.name} was not opened: ${error.message}.`);
  }
  byId("file").value = "";
}

// Drawing

/** The plotting area in pixels, and the logarithmic scales between pixels and values. */
function scales() {
  const { width, height } = plot.getBoundingClientRect();
  const area = { x: MARGIN.left, y: MARGIN.top };
  area.width = Math.max(width - MARGIN.left - MARGIN.right, 1);
  area.height = Math.max(height - MARGIN.top - MARGIN.bottom, 1);
  const halfColumn = Math.sqrt(station.frequencies[1] / station.frequencies[0]);
  const band = [station.frequencies[0] / halfColumn, station.frequencies.at(-1) * halfColumn];
  const share = (value, [low, high]) => Math.log(value / low) / Math.log(high / low);
  const value = (part, [low, high]) => low * (high / low) ** part;
  return {
    area,
    band,
    x: (frequency) => area.x + area.width * share(frequency, band),
    y: (velocity) => area.y + area.height * (1 - share(velocity, station.view)),
    frequency: (x) => value((x - area.x) / area.width, band),
    velocity: (y) => value(1 - (y - area.y) / area.height, station.view),
  };
}

function shape(parent, tag, attributes, text = "") {
  const element = parent.appendChild(document.createElementNS(plot.namespaceURI, tag));
  Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
  element.textContent = text;
  return element;
}

/** Round values within a range, for a logarithmic axis. */
function ticks([low, high]) {
  const fine = [1, 1.1, 1.2, 1.4, 1.6, 1.8, 2, 2.25, 2.5, 2.75, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 9];
  const steps = high / low > 4 ? [1, 1.5, 2, 3, 4, 5, 7] : fine;
  const found = [];
  for (let power = Math.floor(Math.log10(low)); 10 ** power <= high; power++) {
    found.push(...steps.map((step) => rounded(step * 10 ** power, 3)));
  }
  return found.filter((value) => value >= low && value <= high);
}

const shownNumber = (metres) => rounded(metres * data.shown.scale, 3);
const colourOf = (mode) => (mode === "effective" ? "#7b3294" : MODE_COLOURS[mode % MODE_COLOURS.length]);

function drawAxes({ area, band, x, y }) {
  const bottom = area.y + area.height;
  shape(plot, "rect", { ...area, class: "frame" });
  for (const frequency of ticks(band)) {
    shape(plot, "path", { d: `M${x(frequency)} ${bottom}v5`, class: "tick" });
    shape(plot, "text", { x: x(frequency), y: bottom + 19, "text-anchor": "middle" }, frequency);
  }
  for (const velocity of ticks(station.view)) {
    shape(plot, "path", { d: `M${area.x} ${y(velocity)}h-5`, class: "tick" });
    shape(plot, "text", { x: area.x - 8, y: y(velocity) + 4, "text-anchor": "end" }, shownNumber(velocity));
  }
  shape(plot, "text", { x: area.x + area.width / 2, y: bottom + 39, "text-anchor": "middle" }, "Frequency (Hz)");
  const upright = { transform: `translate(14 ${area.y + area.height / 2}) rotate(-90)`, "text-anchor": "middle" };
  shape(plot, "text", upright, `Phase velocity (${data.shown.length}/s)`);
}

function drawImage(layer, { area, band, x, y }) {
  const halfRow = (station.velocities[1] / station.velocities[0]) ** (0.5 / (powerOf(station).rows - 1));
  const [top, bottom] = [y(station.velocities[1] * halfRow), y(station.velocities[0] / halfRow)];
  station.picture ??= pictureOf(station);
  shape(layer, "image", { ...area, y: top, height: bottom - top, href: station.picture, preserveAspectRatio: "none" });
  station.wavelengths.forEach((wavelength, isLongest) => {
    const ends = band.map((frequency) => `${x(frequency)},${y(wavelength * frequency)}`);
    shape(layer, "polyline", { points: ends.join(" "), class: isLongest ? "limit" : "limit shortest" });
  });
}

const neighbours = () => [-1, 1].map((step) => stations[stations.indexOf(station) + step]).filter(Boolean);

function drawPicks(layer, { x, y }) {
  for (const pick of neighbours().flatMap((own) => own.picks)) {
    shape(layer, "circle", { cx: x(pick.frequency), cy: y(pick.velocity), r: 1.5, class: "neighbour" });
  }
  for (const pick of station.picks) {
    const [cx, colour] = [x(pick.frequency), colourOf(pick.mode)];
    const [low, high] = [Math.max(pick.velocity - pick.sigma, pick.velocity / 100), pick.velocity + pick.sigma];
    shape(layer, "path", { d: `M${cx} ${y(low)}V${y(high)}`, stroke: colour, "stroke-width": 1.5 });
    const kind = selected.has(pick) ? "pick selected" : "pick";
    shape(layer, "circle", { cx, cy: y(pick.velocity), r: 4.5, fill: colour, class: kind });
  }
}

function isEdited({ picks, automatic }) {
  const isSame = (one, other) => one.mode === other.mode && ["frequency", "velocity", "sigma"].every((key) => Math.abs(one[key] / other[key] - 1) < 1e-6);
  return picks.length !== automatic.length || !picks.every((pick) => automatic.some((other) => isSame(pick, other)));
}

function drawControls() {
  const entry = (text, colour = "") => {
    const span = Object.assign(document.createElement("span"), { textContent: text });
    span.style.color = colour;
    return span;
  };
  const [shortest, longest] = station.wavelengths.map(shownNumber);
  const modes = [...new Set(station.picks.map((pick) => pick.mode))];
  const count = (mode) => counted(station.picks.filter((pick) => pick.mode === mode).length);
  byId("legend").replaceChildren(
    ...modes.map((mode) => entry(`● Mode ${mode}: ${count(mode)}`, colourOf(mode))),
    ...(neighbours().length ? [entry("○ Neighbouring stations", "#666")] : []),
    entry(`Dotted and dashed lines: wavelength limits of ${shortest} and ${longest} ${data.shown.length}`),
  );
  const shared = (values) => (new Set(values).size === 1 ? values[0] : "");
  byId("sigma").value = shared([...selected].map((pick) => rounded((100 * pick.sigma) / pick.velocity, 2)));
  if (selected.size) byId("mode").value = shared([...selected].map((pick) => pick.mode));
  else byId("mode").value ||= modes[0] ?? "0";
  byId("sigma").disabled = byId("delete").disabled = !selected.size;
  byId("undo").disabled = !done.length;
  byId("redo").disabled = !undone.length;
  byId("reset").disabled = !isEdited(station);
  byId("select").ariaPressed = !isAdding;
  byId("add").ariaPressed = isAdding;
  plot.classList.toggle("adding", isAdding);
  stations.forEach((own, index) => {
    byId("station").options[index].textContent = own.name + (isEdited(own) ? " (edited)" : "");
  });
}

function draw() {
  const scale = scales();
  plot.replaceChildren();
  shape(shape(plot, "clipPath", { id: "inside" }), "rect", scale.area);
  const layer = shape(plot, "g", { "clip-path": "url(#inside)" });
  drawImage(layer, scale);
  drawPicks(layer, scale);
  if (drag?.box) shape(layer, "rect", { ...drag.box, class: "box" });
  drawAxes(scale);
  drawControls();
}

function say(text) {
  byId("message").textContent = text;
}

function show(own) {
  station = own;
  const velocities = own.automatic.map((pick) => pick.velocity);
  own.view ??= [Math.min(...velocities) / 2, Math.max(...velocities) * 2.5].map((end) => clamp(end, ...own.velocities));
  [byId("slowest").value, byId("fastest").value] = own.view.map(shownNumber);
  byId("station").selectedIndex = stations.indexOf(own);
  select([]);
}

function showNext(step) {
  show(stations[clamp(stations.indexOf(station) + step, 0, stations.length - 1)]);
}

function setView() {
  const [low, high] = ["slowest", "fastest"].map((id) => clamp(byId(id).valueAsNumber / data.shown.scale, ...station.velocities));
  if (high > 1.02 * low) station.view = [low, high];
  show(station);
}

function redrawImages() {
  stations.forEach((own) => delete own.picture);
  draw();
}

function useTool(adding) {
  isAdding = adding;
  select([]);
}

// The mouse

function pointOf(event) {
  const { left, top } = plot.getBoundingClientRect();
  return { x: event.clientX - left, y: event.clientY - top };
}

const isIn = (box, x, y) => x >= box.x && x <= box.x + box.width && y >= box.y && y <= box.y + box.height;

function pickAt(point) {
  const { x, y } = scales();
  const distance = (pick) => Math.hypot(x(pick.frequency) - point.x, y(pick.velocity) - point.y);
  return station.picks.filter((pick) => distance(pick) <= GRAB_PIXELS).sort((one, other) => distance(one) - distance(other))[0];
}

/** Adds a pick at every frequency of the image between two points, so that a quick stroke leaves no gaps. */
function addAlong(from, to) {
  const scale = scales();
  const [first, last] = [from, to].map((point) => columnOf(scale.frequency(point.x))).sort((one, other) => one - other);
  const added = station.frequencies.slice(first, last + 1).map((frequency) => {
    const share = first === last ? 1 : clamp((scale.x(frequency) - from.x) / (to.x - from.x), 0, 1);
    const velocity = clamp(scale.velocity(from.y + share * (to.y - from.y)), ...station.view);
    return handPick(frequency, velocity, byId("mode").value || "0", byId("snap").checked);
  });
  station.picks = merged(station.picks, added);
}

plot.addEventListener("pointerdown", (event) => {
  const point = pointOf(event);
  if (event.button || (isAdding && !isIn(scales().area, point.x, point.y))) return;
  document.activeElement.blur();
  plot.setPointerCapture(event.pointerId);
  say("");
  const pick = isAdding ? undefined : pickAt(point);
  if (!event.shiftKey && !selected.has(pick)) selected = new Set();
  const isUnselected = event.shiftKey && selected.delete(pick);
  if (pick && !isUnselected) selected.add(pick);
  drag = { start: point, last: point, picks: station.picks, chosen: new Set(selected), isMove: pick && !isUnselected };
  if (isAdding) addAlong(point, point);
  draw();
});

plot.addEventListener("pointermove", (event) => {
  const [point, scale] = [pointOf(event), scales()];
  const [frequency, velocity, unit] = [scale.frequency(point.x), scale.velocity(point.y), data.shown.length];
  const place = `${rounded(frequency, 3)} Hz, ${shownNumber(velocity)} ${unit}/s`;
  const isInside = isIn(scale.area, point.x, point.y);
  byId("pointer").textContent = isInside ? `${place}, wavelength ${shownNumber(velocity / frequency)} ${unit}` : "";
  if (!drag || !(drag.hasMoved ||= Math.hypot(point.x - drag.start.x, point.y - drag.start.y) > DRAG_PIXELS)) return;
  if (isAdding) {
    addAlong(drag.last, point);
  } else if (drag.isMove) {
    const factor = clamp(velocity, ...station.view) / scale.velocity(drag.start.y);
    replace(drag.picks, drag.chosen, (pick) => moved(pick, factor, byId("snap").checked));
  } else {
    const [x, y] = [Math.min(point.x, drag.start.x), Math.min(point.y, drag.start.y)];
    drag.box = { x, y, width: Math.abs(point.x - drag.start.x), height: Math.abs(point.y - drag.start.y) };
    const inside = station.picks.filter((pick) => isIn(drag.box, scale.x(pick.frequency), scale.y(pick.velocity)));
    selected = new Set([...drag.chosen, ...inside]);
  }
  drag.last = point;
  draw();
});

plot.addEventListener("lostpointercapture", () => {
  if (drag) remember(drag.picks);
  drag = null;
  draw();
});

// The keyboard and the controls

const deleteSelected = () => editSelected(() => []);
const undo = () => stepBack(done, undone);
const redo = () => stepBack(undone, done);

const KEYS = {
  ...Object.fromEntries(MODES.map((mode) => [mode[0], () => label(mode)])),
  a: () => useTool(true),
  v: () => useTool(false),
  s: () => byId("snap").click(),
  delete: deleteSelected,
  backspace: deleteSelected,
  escape: () => select([]),
  arrowup: () => editSelected((pick) => moved(pick, KEY_STEP, false)),
  arrowdown: () => editSelected((pick) => moved(pick, 1 / KEY_STEP, false)),
  arrowleft: (event) => selectNext(-1, event.shiftKey),
  arrowright: (event) => selectNext(1, event.shiftKey),
  pageup: () => showNext(-1),
  pagedown: () => showNext(1),
};
const CONTROL_KEYS = {
  a: () => select(station.picks),
  s: save,
  y: redo,
  z: (event) => (event.shiftKey ? redo() : undo()),
};

document.addEventListener("keydown", (event) => {
  const [key, withControl] = [event.key.toLowerCase(), event.ctrlKey || event.metaKey];
  const action = (withControl ? CONTROL_KEYS : KEYS)[key];
  const isTyping = event.target.matches("input[type=number]") || (event.target.matches("select") && /^arrow/.test(key));
  if (!action || drag || event.altKey || (isTyping && action !== save)) return;
  event.preventDefault();
  if (isTyping) event.target.blur(); // so that the value that was typed is saved too
  say("");
  action(event);
});

const CLICKS = {
  save,
  open: () => byId("file").click(),
  undo,
  redo,
  reset,
  delete: deleteSelected,
  select: () => useTool(false),
  add: () => useTool(true),
  previous: () => showNext(-1),
  next: () => showNext(1),
};
const CHANGES = {
  station: () => show(stations[byId("station").selectedIndex]),
  mode: () => label(byId("mode").value),
  sigma: setSigma,
  slowest: setView,
  fastest: setView,
  scaled: redrawImages,
  file: openTable,
};
Object.entries(CLICKS).forEach(([id, action]) => byId(id).addEventListener("click", action));
Object.entries(CHANGES).forEach(([id, action]) => byId(id).addEventListener("change", action));

window.addEventListener("resize", draw);
window.addEventListener("beforeunload", (event) => {
  if (stations.some((own) => own.picks !== own.saved)) event.preventDefault();
});

byId("station").append(...stations.map(() => new Option()));
byId("mode").append(...MODES.map((mode) => new Option(mode === "0" ? "0 (fundamental)" : mode, mode)));
byId("mode").value = station.picks[0].mode;
show(station);
