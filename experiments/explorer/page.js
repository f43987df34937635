// The controls. The server makes each run whole, and the page plays it back.

import { drawChart } from "./chart.js";
import { People } from "./people.js";

const element = (id) => document.getElementById(id);
const write = (id, text) => (element(id).textContent = text);
const whole = (number) => number.toLocaleString("en");
const MOST_PATHS = 200, NARROWEST = 20; // the second is in pixels: nothing can be laid out in fewer

let asked; // the controls' values
let defined; // what they started from
let shown; // the run on screen, and all that is known of its settings
let chosen = -1, isPlaying = false;

async function ask(path, question) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(question) };
  const reply = await fetch(path, options).then((response) => response.json()).catch(() => ({
    error: "the server has stopped. Run hivabm explore again, and then press Reset.",
  }));
  if (reply.error) throw new Error(reply.error);
  return reply.answer;
}

function complain(error) {
  write("error", `That was not applied: ${error.message}`);
  element("error").hidden = false;
}

/** One at a time. Calls that come meanwhile become one more, and tell `work` that it is stale. */
function latestOnly(work) {
  let isBusy = false, isStale = false;
  return async () => {
    isStale = true;
    if (isBusy) return;
    for (isBusy = true; isStale; ) {
      isStale = false;
      await work(() => isStale).catch((error) => isStale || complain(error));
    }
    isBusy = false;
  };
}

const settingsOf = (question) => JSON.stringify({ ...question, run: 0 });

const loadTheory = latestOnly(async () => {
  if (!shown) return;
  const own = shown, theory = await ask("/theory", own.asked).catch((error) => ({ chance: "none", words: error.message }));
  if (own !== shown) return;
  shown.refined = theory.refined;
  write("chance", theory.chance);
  write("theory-words", theory.words);
  write("refined", theory.refined ? `Dotted: the ${theory.refined.label}.` : "");
  draw();
});

const loadRun = latestOnly(async (isStale) => {
  const question = structuredClone(asked);
  document.body.classList.add("waiting");
  const run = await ask("/run", question).finally(() => document.body.classList.remove("waiting"));
  if (isStale() || !asked) return;
  element("error").hidden = element("life").hidden = true;
  document.body.classList.remove("empty");
  const isAnother = shown?.run.version === run.version && settingsOf(question) === settingsOf(shown.asked);
  shown = Object.assign(isAnother ? shown : { runs: 0, diedOut: 0 }, { asked: question, run, people: new People(run) });
  chosen = -1;
  element("time").value = 0;
  write("python", run.python);
  const count = run.numbers.length;
  write("part", count < run.everyone ? `Shown are the ${whole(count)} people whom the outbreak touched first, of ${whole(run.everyone)}: cases and their partners.` : "");
  if (!isAnother) showSettings(run);
  draw();
});

function showSettings({ r0, is_r0_held: isHeld, story, years, cases, warnings, command }) {
  if (asked.r0 === null) showValue("r0", r0 === null ? "" : +r0.toPrecision(3));
  if (asked.cases === null) showValue("cases", cases[0]);
  if (asked.years === null) showValue("years", +(years.at(-1) - years[0]).toPrecision(6));
  write("ode-says", story.headline);
  write("ode-words", story.words);
  write("horizon", +years.at(-1).toPrecision(6));
  write("chance", "...");
  write("tally", "0 of 0");
  for (const id of ["theory-words", "tally-words", "refined", "faint"]) write(id, "");
  write("command", command);
  const isScaled = defined.people < defined.defined_people && asked.people === defined.people;
  const scaled = isScaled ? [`It has ${whole(defined.defined_people)} people as defined. Fewer are used here, so that a run is quick.`] : [];
  const how = asked.r0 === null ? "The file sets it." : "Empty its box to let it follow the parameters.";
  const held = isHeld ? [`R0 is held at ${+r0.toPrecision(3)}, so all transmission is rescaled after your change. ${how}`] : [];
  write("notes", [...held, ...scaled, ...warnings.map((line) => `Note: ${line}`)].join(" "));
  loadTheory();
}

function draw() {
  if (!shown) return;
  const { run, people } = shown, first = run.years[0];
  const year = first + element("time").value * (run.years.at(-1) - first);
  if (element("chart").clientWidth < NARROWEST) return;
  people.draw(element("stage"), year, chosen);
  drawChart(element("chart"), shown, year);
  const isOver = run.extinct_at !== null && run.extinct_at <= year;
  const output = Math.floor(element("time").value * (run.years.length - 1) + 1e-9), isWhole = run.numbers.length === run.everyone;
  const [present, infected] = isWhole ? [people.present.size, people.cases] : [run.people[output], run.cases[output]];
  const cases = isOver ? `It died out in year ${run.extinct_at.toFixed(1)}` : `${whole(infected)} infected`;
  write("status", `Run ${shown.asked.run + 1}, year ${year.toFixed(1)}: ${whole(present)} people. ${cases}.`);
}

function setPlaying(wanted) {
  isPlaying = wanted;
  write("play", isPlaying ? "Pause" : "Play");
  if (isPlaying && element("chart").getBoundingClientRect().bottom > innerHeight) document.querySelector(".player").scrollIntoView();
}

let lastFrame = 0;
function frame(now) {
  requestAnimationFrame(frame);
  const time = element("time"), seconds = Math.min(now - lastFrame, 250) / 1000;
  lastFrame = now;
  if (!isPlaying || !shown || document.body.classList.contains("waiting")) return;
  time.value = Math.min(+time.value + seconds / element("speed").value, 1);
  if (+time.value >= 1) setPlaying(false);
  draw();
}

function showValue(name, value) {
  element(name).value = value;
  element(`${name}-slider`).value = name === "people" ? Math.log(value) : value;
}

function field(words, value, change) {
  const label = document.createElement("label"), input = document.createElement("input");
  Object.assign(input, { type: "number", step: "any", value: value === null ? "" : +value.toPrecision(6) });
  input.onchange = () => {
    change(input.value === "" ? null : +input.value);
    loadRun();
  };
  label.append(words, input);
  return label;
}

function showControls() {
  const { r0, people, cases, network, parameters } = defined;
  element("r0-slider").max = Math.max(4, Math.ceil(1.5 * r0));
  Object.assign(element("people-slider"), { min: Math.log(Math.min(50, people)), max: Math.log(defined.most_people) });
  element("cases-slider").max = Math.max(30, cases);
  showValue("people", people);
  showValue("cases", cases);
  element("years-slider").max = Math.max(200, defined.years);
  showValue("years", defined.years);
  for (const [name, isOff] of [["r0", !r0], ["people", defined.is_fixed], ["cases", defined.is_fixed]]) {
    element(name).disabled = element(`${name}-slider`).disabled = isOff;
  }
  element("layers").replaceChildren(...Object.entries(network).flatMap(([name, layer]) =>
    [["partners", "partners each"], ["duration", "years together"]].map(([key, words]) =>
      field(`${name}: ${words}`, layer[key], (value) => ((asked.network[name] ??= { ...layer })[key] = value)))));
  element("parameters").replaceChildren(...Object.entries(parameters).map(([name, { value, meaning }]) =>
    field(meaning ? `${name}: ${meaning}` : name, value, (changed) => (asked.set[name] = changed))));
}

/** Or the last scenario's results would stand under this one's name. */
function clear() {
  asked = shown = undefined;
  document.body.classList.add("empty");
  element("life").hidden = true;
}

const reset = latestOnly(async (isStale) => {
  setPlaying(false);
  const scenario = element("scenario").value, values = await ask("/controls", { scenario }).catch((error) => {
    if (scenario !== asked?.scenario) clear();
    throw error;
  });
  if (isStale()) return;
  defined = values;
  asked = { scenario, people: values.people, cases: null, years: null, r0: null, set: {}, network: {}, run: 0 };
  if (shown) shown.asked = { ...shown.asked, scenario: null }; // a file may have changed
  showControls();
  loadRun();
});

function change(name, value) {
  if (!asked) return void reset();
  asked[name] = value;
  loadRun();
}

for (const name of ["r0", "people", "cases", "years"]) {
  const box = element(name), slider = element(`${name}-slider`);
  const take = (value) => {
    showValue(name, value);
    change(name, value);
  };
  box.onchange = () => take(box.value === "" ? null : +box.value);
  slider.oninput = () => take(name === "people" ? +Math.exp(slider.value).toPrecision(2) : +slider.value);
}
element("close").onclick = () => {
  [element("life").hidden, chosen] = [true, -1];
  draw();
};
element("scenario").onchange = element("reset").onclick = reset;
element("time").oninput = onresize = draw;
element("another").onclick = () => {
  change("run", asked?.run + 1);
  setPlaying(true);
};
element("play").onclick = () => {
  if (+element("time").value >= 1) element("time").value = 0;
  setPlaying(!isPlaying);
};
element("stage").onclick = ({ offsetX, offsetY }) => {
  if (!shown) return;
  chosen = shown.people.nearest(offsetX, offsetY);
  const life = element("life"), lines = chosen < 0 ? [] : shown.people.lifeOf(chosen);
  life.hidden = chosen < 0;
  life.querySelector("h2").textContent = `The life of person ${shown.run.numbers[chosen]}`;
  life.querySelector("ol").replaceChildren(...lines.map((textContent) => Object.assign(document.createElement("li"), { textContent })));
  draw();
};
element("more").onclick = async function addRuns({ target }) {
  const own = shown;
  if (!own) return;
  target.disabled = true;
  write("tally-words", "Running. The first time, an engine may have to be compiled.");
  const more = await ask("/runs", { ...own.asked, version: own.run.version, first: [own.runs, own.diedOut] }).catch(complain);
  target.disabled = false;
  if (own !== shown) return;
  if (more?.is_edited) { // the file is not what it was, so the tally starts afresh
    await loadRun();
    return shown === own ? undefined : addRuns({ target });
  }
  write("tally-words", more?.words ?? "");
  if (!more) return;
  const paths = more.paths.map((ofGroup, group) => [...(own.paths?.[group] ?? []), ...ofGroup].slice(0, MOST_PATHS));
  Object.assign(own, { runs: more.runs, diedOut: more.died_out, paths });
  write("tally", `${whole(own.diedOut)} of ${whole(own.runs)}`);
  write("faint", "Faint: other runs.");
  write("command", more.command);
  draw();
};

requestAnimationFrame(frame);
ask("/choices", {}).then((choices) => {
  element("scenario").append(...choices.map((name) => new Option(name, name)));
  reset();
}, complain);
