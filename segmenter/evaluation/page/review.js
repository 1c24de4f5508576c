"use strict";
const RATE = 16000, CHUNK_SECONDS = 30, MU = 255; // as in pages.py
const PAGE = 50, SPECTRUM = 200, BAND = 14, AXIS = 18, TIER = 28, FFT = 256, WINDOW = 96, RANGE_DB = 55, WIDEST = 30;
const byId = (id) => document.getElementById(id);
const waiting = new Map();
const list = { kind: "boundaries", rows: [], page: 0, chosen: -1 };
let index, shown, source, sound, ticket = 0, chunks = new Map();

function loaded(key, content) {
  for (const resolve of waiting.get(key) ?? []) resolve(content);
  waiting.delete(key);
}

function load(key) {
  return new Promise((resolve) => {
    waiting.set(key, [...(waiting.get(key) ?? []), resolve]);
    const script = Object.assign(document.createElement("script"), { src: `data/${key}.js` });
    script.onload = () => script.remove();
    script.onerror = () => (byId("reason").textContent = `data/${key}.js is missing; run segmenter review again.`);
    document.head.append(script);
  });
}

function element(tag, text, onclick) {
  return Object.assign(document.createElement(tag), { textContent: text, title: text, onclick });
}

function pair(left, right) {
  return `${left || "pause"} | ${right || "pause"}`;
}

// The list

function fillList() {
  const files = new Map(index.files.map((file) => [file[0], file]));
  const rows = list.kind === "files"
    ? index.files.map((file) => ({ file, cells: [file[4].toFixed(1), file[1], file[2], file[3]] }))
    : index.boundaries.map(([number, time, doubt, left, right]) => (
      { file: files.get(number), time, cells: [doubt.toFixed(1), files.get(number)[1], time.toFixed(3), pair(left, right)] }));
  const wanted = byId("filter").value.toLowerCase();
  Object.assign(list, { rows: rows.filter((row) => row.cells.join(" ").toLowerCase().includes(wanted)), page: 0, chosen: -1 });
  const names = ["Doubt, ms", "File", ...(list.kind === "files" ? ["Status", "Reason"] : ["Seconds", "Between"])];
  byId("header").replaceChildren(...names.map((name) => element("th", name)));
  for (const kind of ["files", "boundaries"]) byId(kind).setAttribute("aria-pressed", kind === list.kind);
  drawList();
}

function drawList() {
  const first = list.page * PAGE, rows = list.rows.slice(first, first + PAGE);
  byId("rows").replaceChildren(...rows.map((row, place) => {
    const line = element("tr", "", () => choose(first + place));
    line.append(...row.cells.map((cell) => element("td", cell)));
    line.classList.toggle("chosen", first + place === list.chosen);
    return line;
  }));
  byId("count").textContent = rows.length ? `${first + 1}–${first + rows.length} of ${list.rows.length}` : "none";
  byId("previous").disabled = !list.page;
  byId("next").disabled = first + PAGE >= list.rows.length;
  document.querySelector(".chosen")?.scrollIntoView({ block: "nearest" });
}

async function choose(place) {
  if (!list.rows[place]) return;
  Object.assign(list, { chosen: place, page: Math.floor(place / PAGE) });
  drawList();
  const { file: [number, name, status, reason], time } = list.rows[place], own = ++ticket;
  const recording = number < 0 ? undefined : await load(String(number));
  if (own !== ticket) return;
  byId("name").textContent = name;
  byId("reason").textContent = reason ? `${status}: ${reason}` : status;
  byId("view").style.display = recording ? "" : "none";
  if (shown?.number !== number) chunks = new Map();
  shown = recording && { ...recording, number };
  const ranked = [...(recording?.boundaries ?? [])].sort((a, b) => b[1] - a[1]).slice(0, 6);
  byId("doubtful").replaceChildren(...ranked.map(([at, doubt, left, right]) =>
    element("button", `${pair(left, right)} ±${doubt} ms`, () => look(at, 1.5, at))));
  if (recording) await (time === undefined ? look(0, 5) : look(time, 1.5, time));
}

// One recording

async function samples(start, end) {
  const first = Math.floor(start * RATE), result = new Float32Array(Math.max(Math.ceil((end - start) * RATE), 1));
  const size = CHUNK_SECONDS * RATE, last = Math.min(first + result.length, Math.floor(shown.duration * RATE)) - 1;
  const { number } = shown, known = chunks;
  for (let chunk = Math.floor(first / size); chunk <= Math.floor(last / size); chunk++) {
    if (!known.has(chunk)) known.set(chunk, load(`${number}-${chunk}`).then(atob));
    const bytes = await known.get(chunk), stop = Math.min(chunk * size + bytes.length, last + 1);
    for (let n = Math.max(first, chunk * size); n < stop; n++) {
      const code = (bytes.charCodeAt(n - chunk * size) << 24) >> 24;
      result[n - first] = (Math.sign(code) * ((1 + MU) ** (Math.abs(code) / 127) - 1)) / MU;
    }
  }
  return result;
}

function spectrum(signal, centre) {
  const real = new Float32Array(FFT), imaginary = new Float32Array(FFT);
  for (let n = 0, reversed = 0; n < WINDOW; n++) {
    const at = centre + n - WINDOW / 2;
    real[reversed] = ((signal[at] ?? 0) - (signal[at - 1] ?? 0)) * Math.sin((Math.PI * n) / WINDOW) ** 2;
    let bit = FFT >> 1;
    for (; reversed & bit; bit >>= 1) reversed ^= bit;
    reversed |= bit;
  }
  for (let span = 1; span < FFT; span *= 2) {
    for (let j = 0; j < span; j++) {
      const cos = Math.cos((Math.PI * j) / span), sin = -Math.sin((Math.PI * j) / span);
      for (let a = j; a < FFT; a += 2 * span) {
        const b = a + span, x = real[b] * cos - imaginary[b] * sin, y = imaginary[b] * cos + real[b] * sin;
        real[b] = real[a] - x, imaginary[b] = imaginary[a] - y, real[a] += x, imaginary[a] += y;
      }
    }
  }
  return real.slice(0, FFT / 2).map((value, k) => 10 * Math.log10(value ** 2 + imaginary[k] ** 2 + 1e-12));
}

function spectrogram(signal, width) {
  const columns = Array.from({ length: width }, (_, x) => spectrum(signal, Math.round((x * signal.length) / width)));
  const top = Math.max(-10, ...columns.map((column) => Math.max(...column))), image = new ImageData(width, FFT / 2);
  columns.forEach((column, x) => column.forEach((level, k) => {
    image.data[4 * ((FFT / 2 - 1 - k) * width + x) + 3] = 255 * (1 + (level - top) / RANGE_DB);
  }));
  return createImageBitmap(image);
}

async function look(centre, seconds, marked = shown.marked) {
  const length = Math.min(Math.max(seconds, 0.2), WIDEST, shown.duration), own = ++ticket;
  const start = Math.min(Math.max(centre - length / 2, 0), shown.duration - length), canvas = byId("view");
  Object.assign(shown, { start, length, marked });
  const width = canvas.clientWidth, picture = await spectrogram(await samples(start, start + length), width);
  if (own !== ticket) return;
  const height = SPECTRUM + AXIS + TIER * shown.tiers.length, x = (time) => ((time - start) / length) * width;
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  const pen = canvas.getContext("2d"), box = (colour, ...place) => (pen.fillStyle = colour, pen.fillRect(...place));
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.drawImage(picture, 0, 0, width, SPECTRUM);
  Object.assign(pen, { font: "12px system-ui", textAlign: "center", textBaseline: "middle" });
  for (const [time, doubt] of shown.boundaries.filter(([time]) => time >= start && time <= start + length)) {
    const [left, right] = [x(time - doubt / 1000), x(time + doubt / 1000)];
    box(time === marked ? "#1c7ed699" : "#d9480f55", left, 0, right - left, BAND);
    box(time === marked ? "#1c7ed6" : "#d9480f", x(time) - 0.5, 0, time === marked ? 2 : 1, SPECTRUM);
  }
  const step = 10 ** Math.floor(Math.log10(length / 2.5));
  pen.fillStyle = "#616e7c";
  for (let n = Math.floor(start / step) + 1; n * step < start + length; n++) {
    pen.fillText((n * step).toFixed(step < 0.1 ? 2 : 1), x(n * step), SPECTRUM + AXIS / 2);
  }
  shown.tiers.forEach(({ name, entries }, row) => {
    const top = SPECTRUM + AXIS + row * TIER;
    for (const [from, to, label] of entries.filter(([from, to]) => to >= start && from <= start + length)) {
      const left = Math.max(x(from), 0), right = Math.min(x(to), width);
      box("#616e7c", left, top, Math.max(right - left, 1) + 1, TIER - 2);
      box("#eef2f6", left + 1, top, Math.max(right - left - 1, 0), TIER - 2);
      pen.fillStyle = "#1f2933";
      if (right - left > 8) pen.fillText(label, (left + right) / 2, top + TIER / 2, right - left - 2);
    }
    pen.save();
    Object.assign(pen, { font: "9px system-ui", textAlign: "left", fillStyle: "#1c7ed6" }).fillText(name, 2, top + 5);
    pen.restore();
  });
  canvas.dataset.drawn = `${shown.number} ${start.toFixed(3)} ${length.toFixed(3)}`;
}

async function play(start = shown.start, end = shown.start + shown.length) {
  const signal = await samples(start, Math.min(end, start + WIDEST));
  sound ??= new AudioContext();
  source?.stop();
  const buffer = sound.createBuffer(1, signal.length, RATE);
  buffer.copyToChannel(signal, 0);
  source = new AudioBufferSourceNode(sound, { buffer });
  source.connect(sound.destination);
  source.start();
  byId("playing").textContent = `played ${start.toFixed(3)}–${(start + buffer.duration).toFixed(3)} s`;
}

function clicked({ offsetX, offsetY, target }) {
  const time = shown.start + (offsetX / target.clientWidth) * shown.length;
  const tier = shown.tiers[Math.floor((offsetY - SPECTRUM - AXIS) / TIER)];
  const entry = tier?.entries.find(([from, to]) => from <= time && time < to);
  play(entry?.[0] ?? time, entry?.[1]);
}

const move = (share, zoom = 1) => shown && look(shown.start + shown.length * (0.5 + share), shown.length * zoom);
const actions = {
  play: () => shown && play(), earlier: () => move(-0.5), later: () => move(0.5),
  closer: () => move(0, 0.5), wider: () => move(0, 2),
  files: () => (list.kind = "files", fillList()), boundaries: () => (list.kind = "boundaries", fillList()),
  previous: () => (list.page--, drawList()), next: () => (list.page++, drawList()),
};
const keys = {
  " ": actions.play, ArrowLeft: actions.earlier, ArrowRight: actions.later,
  ArrowUp: () => choose(list.chosen - 1), ArrowDown: () => choose(list.chosen + 1),
};

load("index").then((content) => {
  index = content;
  for (const [id, action] of Object.entries(actions)) byId(id).onclick = action;
  byId("filter").oninput = fillList;
  byId("view").onclick = clicked;
  onresize = () => move(0);
  onkeydown = (event) => {
    if (event.target.tagName === "INPUT" || !keys[event.key]) return;
    event.preventDefault();
    keys[event.key]();
  };
  if (!index.boundaries.length) list.kind = "files";
  fillList();
  choose(0);
});
