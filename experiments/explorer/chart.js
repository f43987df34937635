// Each group's prevalence: the run so far, against the ODE.

/** A cleared drawing context in CSS pixels, sharp on any screen. */
export function blank(canvas) {
  const ratio = devicePixelRatio, width = canvas.clientWidth, height = canvas.clientHeight;
  if (canvas.width !== Math.round(width * ratio) || canvas.height !== Math.round(height * ratio)) {
    canvas.width = Math.round(width * ratio);
    canvas.height = Math.round(height * ratio);
  }
  // Drawn by the processor: with no graphics card, frames would otherwise pile up.
  const pen = canvas.getContext("2d", { willReadFrequently: true });
  pen.setTransform(ratio, 0, 0, ratio, 0, 0);
  pen.clearRect(0, 0, width, height);
  pen.font = "12px system-ui, sans-serif";
  return { pen, width, height };
}

const highest = (values) => values.reduce((most, value) => Math.max(most, value ?? 0), 0);

function roundStep(span, count) {
  const unit = 10 ** Math.floor(Math.log10(span / count));
  return unit * [1, 2, 5, 10].find((multiple) => multiple * unit * count >= span);
}

/** Draws all that stands still, and returns a function that draws the run up to a year. */
function drawPanel(pen, box, group, { run, refined, paths }) {
  const first = run.years[0], span = run.years.at(-1) - first, { name, colour } = run.groups[group];
  const others = paths?.[group] ?? [];
  const peak = highest([run.prevalence[group], run.ode[group], ...others].map(highest)) || 0.01;
  const step = roundStep(peak, 4), top = step * Math.ceil(peak / step);
  const across = (share) => box.left + share * box.width;
  const up = (value) => box.top + box.height * (1 - Math.min(value / top, 1));

  function line(values, style, width, dashes = [], until = 1) {
    pen.beginPath();
    values.forEach((value, i) => {
      const share = i / (values.length - 1);
      if (value !== null && share <= until + 1e-9) pen.lineTo(across(share), up(value));
    });
    Object.assign(pen, { strokeStyle: style, lineWidth: width }).setLineDash(dashes);
    pen.stroke();
  }

  Object.assign(pen, { fillStyle: "#555", textAlign: "right" });
  for (let value = 0; value < top + step / 2; value += step) {
    line([value, value], value ? "#eee" : "#888", 1);
    pen.fillText(`${+(100 * value).toPrecision(3)}%`, box.left - 4, up(value) + 4);
  }
  pen.textAlign = "center";
  const every = roundStep(span, Math.max(box.width / 50, 1));
  for (let tick = every * Math.ceil(first / every); tick <= first + span * 1.0001; tick += every) {
    pen.fillText(+tick.toPrecision(7), across((tick - first) / span), up(0) + 15);
  }
  pen.fillStyle = "#1a1a1a";
  pen.fillText(name, across(0.5), box.top - 7, box.width);
  pen.globalAlpha = 0.15;
  others.forEach((path) => line(path, colour, 0.7));
  pen.globalAlpha = 1;
  line(run.ode[group], "#000", 1.2, [5, 3]);
  if (refined) line(refined.prevalence[group], "#000", 1.2, [1.5, 2.5]);
  return (year) => line(run.prevalence[group], colour, 2.5, [], (year - first) / span);
}

let still = { of: [] }; // the last picture without the run, and what it was made from

export function drawChart(canvas, shown, year) {
  const { pen, width, height } = blank(canvas), count = shown.run.groups.length;
  const of = [shown.run, shown.refined, shown.paths, canvas.width, canvas.height];
  if (of.every((part, i) => part === still.of[i])) {
    pen.putImageData(still.picture, 0, 0);
  } else {
    const columns = count > 3 ? 2 : 1, across = width / columns, down = height / Math.ceil(count / columns);
    const runs = shown.run.groups.map((_, group) => {
      const left = (group % columns) * across + 42, top = Math.floor(group / columns) * down + 22;
      return drawPanel(pen, { left, top, width: across - 58, height: down - 46 }, group, shown);
    });
    still = { of, runs, picture: pen.getImageData(0, 0, canvas.width, canvas.height) };
  }
  still.runs.forEach((drawRun) => drawRun(year));
}
