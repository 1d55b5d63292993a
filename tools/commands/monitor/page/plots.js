// The page's plots, drawn on canvases.

const style = getComputedStyle(document.documentElement);
const colour = (name) => style.getPropertyValue(`--${name}`);
const HEAT = [[23, 30, 42], [58, 42, 120], [165, 52, 125], [245, 125, 70], [252, 240, 175]];
const HEAT_RANGE_DB = 30;

function ticks([low, high], most) {
  const rough = (high - low) / Math.max(2, most);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => +((first + n) * step).toPrecision(10));
}

// Clears a canvas, draws its axes, and returns pens that work in data units.
function axes(id, xRange, yRange, { xUnit = "", yText = String, yTicks, square = false } = {}) {
  const canvas = document.getElementById(id);
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  const [top, bottom] = [10, height - 20];
  const spare = square ? Math.max(0, width - 60 - (bottom - top)) / 2 : 0;
  const [left, right] = [44 + spare, width - 16 - spare];
  const x = (value) => left + ((value - xRange[0]) / (xRange[1] - xRange[0])) * (right - left);
  const y = (value) => bottom - ((value - yRange[0]) / (yRange[1] - yRange[0])) * (bottom - top);

  Object.assign(pen, { font: "11px system-ui", fillStyle: colour("grid"), textAlign: "center", textBaseline: "middle" });
  const across = ticks(xRange, (right - left) / (square ? 40 : 54));
  const up = yTicks ?? ticks(yRange, (bottom - top) / 28);
  for (const value of across) pen.fillRect(Math.round(x(value)), top, 1, bottom - top);
  for (const value of up) pen.fillRect(left, Math.round(y(value)), right - left, 1);
  pen.fillStyle = colour("dim");
  for (const value of across) pen.fillText(`${value}${xUnit}`, x(value), bottom + 12);
  pen.textAlign = "right";
  for (const value of up) pen.fillText(yText(value), left - 6, y(value));
  pen.rect(left, top, right - left + 3, bottom - top);
  pen.clip();

  const begin = (name, alpha) => {
    Object.assign(pen, { strokeStyle: colour(name), fillStyle: colour(name), globalAlpha: alpha, lineWidth: 1.8 });
    pen.beginPath();
  };
  return {
    line(points, name, dashes = []) {
      begin(name, 1);
      pen.setLineDash(dashes);
      for (const [a, b] of points) pen.lineTo(x(a), y(b));
      pen.stroke();
    },
    area(points, name) {
      begin(name, 0.18);
      for (const [a, b] of points) pen.lineTo(x(a), y(b));
      pen.fill();
    },
    dots(points, name) {
      begin(name, 0.7);
      for (const [a, b] of points) pen.fillRect(x(a) - 1.25, y(b) - 1.25, 2.5, 2.5);
    },
    ring(a, b, radius) {
      begin("coded", 1);
      pen.arc(x(a), y(b), radius, 0, 2 * Math.PI);
      pen.stroke();
    },
    image: (source, [a0, a1], [b0, b1]) => pen.drawImage(source, x(a0), y(b1), x(a1) - x(a0), y(b0) - y(b1)),
  };
}

// The stretches of history that pass a test and have no hole in time.
function stretches(history, keep) {
  const found = [];
  history.forEach((point, n) => {
    if (!keep(point)) return;
    const before = history[n - 1];
    if (before && keep(before) && point.time - before.time < 2) found.at(-1).push(point);
    else found.push([point]);
  });
  return found;
}

export function drawErrors(history, seconds) {
  const series = { raw_ber: "raw", fer: "frame", coded_ber: "coded" };
  const rates = history.flatMap((point) => Object.keys(series).map((key) => point[key])).filter((rate) => rate > 0);
  const floor = Math.floor(Math.log10(Math.min(1e-4, ...rates)) - 0.5);
  const level = (rate) => Math.max(floor, Math.log10(rate));
  const plot = axes("errors", [-seconds, 0], [floor, 0], {
    xUnit: " s",
    yText: (power) => (power ? `1e${power}` : "1"),
    yTicks: Array.from({ length: 1 - floor }, (_, n) => -n),
  });
  for (const [key, name] of Object.entries(series)) {
    const edge = (points, side) => points.map((point) => [point.time, level(point[`${key}_interval`][side])]);
    for (const points of stretches(history, (point) => point[key] > 0 && point[`${key}_interval`])) {
      plot.area([...edge(points, 0), ...edge(points, 1).reverse()], name);
      plot.line(points.map((point) => [point.time, level(point[key])]), name);
    }
    for (const points of stretches(history, (point) => point[key] === 0 && point[`${key}_interval`])) {
      plot.line(edge(points, 1), name, name === "coded" ? [2, 7] : [6, 3]);
    }
    plot.dots(history.filter((point) => point.recent[key]).map((point) => [point.time, level(point.recent[key])]), name);
  }
}

export function drawTrend(id, history, seconds, key, margin) {
  const known = stretches(history.filter((point) => point[key] != null), () => true);
  const values = known.length ? known.flat().map((point) => point[key]) : [0];
  const plot = axes(id, [-seconds, 0], [Math.min(...values) - margin, Math.max(...values) + margin], { xUnit: " s" });
  for (const points of known) plot.line(points.map((point) => [point.time, point[key]]), "text");
}

export function drawConstellation(cells) {
  const plot = axes("constellation", [-2, 2], [-2, 2], { square: true });
  if (cells) plot.dots(cells.i.map((i, n) => [i, cells.q[n]]), "raw");
}

function heat(decibels) {
  const place = Math.min(0.9999, Math.max(0, 1 + (decibels ?? -Infinity) / HEAT_RANGE_DB)) * (HEAT.length - 1);
  const step = Math.floor(place);
  return [...HEAT[step].map((part, n) => part + (HEAT[step + 1][n] - part) * (place - step)), Math.min(255, 400 * place)];
}

// The response counts from the first arrival and from rx's carrier, so the true paths are moved to match.
export function drawResponse(response, paths, carrierErrorHz) {
  const span = (values) => {
    const half = (values[1] - values[0]) / 2;
    return [values[0] - half, values.at(-1) + half];
  };
  if (!response) return void axes("response", [-2, 6], [-2000, 2000], { xUnit: " µs" });
  const { delays_s: delays, dopplers_hz: dopplers, magnitude_db: levels } = response;
  const [across, up] = [span(delays.map((delay) => delay * 1e6)), span(dopplers)];
  const strong = dopplers.filter((_, row) => levels.some((column) => (column[row] ?? -Infinity) > -12));
  const reach = (up[1] / 3) * Math.min(3, Math.ceil((3.5 * Math.max(1, ...strong.map(Math.abs))) / up[1]));
  const plot = axes("response", [across[0] / 2, across[1]], [-reach, reach], { xUnit: " µs" });
  const pixels = dopplers.flatMap((_, row) => levels.flatMap((column) => heat(column.at(-1 - row))));
  const picture = new OffscreenCanvas(delays.length, dopplers.length);
  picture.getContext("2d").putImageData(new ImageData(Uint8ClampedArray.from(pixels), delays.length), 0, 0);
  plot.image(picture, across, up);
  if (!paths) return;
  const [first, strongest] = [Math.min(...paths.delays_s), Math.max(...paths.gains_db)];
  paths.delays_s.forEach((delay, n) => {
    const radius = Math.max(2, 8 + (paths.gains_db[n] - strongest) / 4);
    plot.ring((delay - first) * 1e6, paths.dopplers_hz[n] + carrierErrorHz, radius);
  });
}

export function drawSpectrum(spectrum) {
  if (!spectrum) return void axes("spectrum", [-480, 480], [-80, -20], { xUnit: " kHz" });
  const points = spectrum.frequencies_hz.map((hz, n) => [hz / 1e3, spectrum.power_db[n] ?? -300]);
  const top = 10 * Math.ceil(Math.max(...points.map(([, power]) => power)) / 10 + 0.2);
  const [low, high] = [points[0][0], points.at(-1)[0]];
  const plot = axes("spectrum", [low, high], [top - 60, top], { xUnit: " kHz" });
  plot.area([[low, top - 60], ...points, [high, top - 60]], "raw");
  plot.line(points, "raw");
}
