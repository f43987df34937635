// The people of one run. Each has a seat in their group's band, for as long as they are in it.

import { blank } from "./chart.js";

const NOBODY = -1, HEADING = 20, FLASH = 0.02; // the last is a share of the run
const MOST_LISTED = 200; // lines of a life

export class People {
  constructor(run) {
    this.run = run;
    this.bandOf = run.compartments.map(({ group }) => run.bands.indexOf(group));
    this.colours = run.bands.map((band) => run.groups.find(({ name }) => name === band).colour);
    this.founders = run.start.flatMap((count, compartment) => Array(count).fill(compartment));
    this.seats = this.mostInEachBand();
    this.size = "";
  }

  band(compartment) {
    return compartment === NOBODY ? NOBODY : this.bandOf[compartment];
  }

  mostInEachBand() {
    const { person, to } = this.run.events, now = this.run.bands.map(() => 0), most = [...now];
    const bands = new Int16Array(this.run.places.length).fill(NOBODY);
    const move = (who, compartment) => {
      if (bands[who] !== NOBODY) now[bands[who]]--;
      const band = (bands[who] = this.band(compartment));
      if (band !== NOBODY) most[band] = Math.max(most[band], ++now[band]);
    };
    this.founders.forEach((compartment, who) => move(who, compartment));
    person.forEach((who, i) => move(who, to[i]));
    return most;
  }

  /** The widest spacing at which every band fits. */
  layOut(width, height) {
    const columnsAt = (pitch) => Math.max(Math.floor(width / pitch), 1);
    const rowsAt = (pitch) => this.seats.map((n) => Math.ceil(n / columnsAt(pitch)) || 1);
    const room = height - HEADING * this.seats.length;
    let pitch = 30;
    while (pitch > 1 && pitch * rowsAt(pitch).reduce((a, b) => a + b) > room) pitch *= 0.97;
    const rows = rowsAt(pitch), spare = (room - pitch * rows.reduce((a, b) => a + b)) / rows.length;
    let top = 0;
    this.tops = rows.map((count) => (top += HEADING + spare + count * pitch) - spare - count * pitch);
    Object.assign(this, { pitch, rows, columns: columnsAt(pitch), size: `${width} ${height}` });
    this.rewind();
  }

  rewind() {
    const everyone = this.run.places.length;
    this.compartment = new Int16Array(everyone).fill(NOBODY);
    [this.row, this.column] = [new Int32Array(everyone), new Int32Array(everyone)];
    [this.x, this.y] = [new Float32Array(everyone), new Float32Array(everyone)];
    this.free = this.rows.map((count) =>
      Array.from({ length: this.columns }, () => Array.from({ length: count }, (_, i) => count - 1 - i)));
    Object.assign(this, { next: 0, year: -Infinity, present: new Set(), cases: 0 });
    this.founders.forEach((compartment, who) => this.move(who, compartment));
  }

  isCase(who) {
    return this.run.compartments[this.compartment[who]]?.infected ?? false;
  }

  move(who, compartment) {
    const before = this.band(this.compartment[who]), band = this.band(compartment);
    this.cases -= this.isCase(who);
    this.compartment[who] = compartment;
    this.cases += this.isCase(who);
    if (band === before) return;
    if (before !== NOBODY) this.free[before][this.column[who]].push(this.row[who]);
    if (band === NOBODY) return void this.present.delete(who);
    const wanted = Math.floor(this.run.places[who] * this.columns);
    let column = wanted;
    for (let tried = 1; !this.free[band][column]?.length; tried++) column += tried % 2 ? tried : -tried;
    [this.column[who], this.row[who]] = [column, this.free[band][column].pop()];
    this.x[who] = (column + 0.5) * this.pitch;
    this.y[who] = this.tops[band] + (this.row[who] + 0.5) * this.pitch;
    this.present.add(who);
  }

  goTo(year) {
    if (year < this.year) this.rewind();
    const events = this.run.events;
    for (; events.year[this.next] <= year; this.next++) this.move(events.person[this.next], events.to[this.next]);
    this.year = year;
  }

  draw(canvas, year, chosen) {
    const { pen, width, height } = blank(canvas), { couples, events, years, bands } = this.run;
    if (this.size !== `${width} ${height}`) this.layOut(width, height);
    this.goTo(year);
    const [quiet, risky, fresh, own] = [0, 1, 2, 3].map(() => new Path2D());
    const link = (path, a, b) => {
      path.moveTo(this.x[a], this.y[a]);
      path.lineTo(this.x[b], this.y[b]);
    };
    for (let i = 0; couples.from[i] <= year; i++) {
      const a = couples.first[i], b = couples.second[i];
      if (couples.until[i] <= year) continue;
      link(a === chosen || b === chosen ? own : this.isCase(a) !== this.isCase(b) ? risky : quiet, a, b);
    }
    const since = year - FLASH * (years.at(-1) - years[0]);
    for (let i = this.next - 1; events.year[i] > since; i--) {
      if (events.other[i] !== NOBODY) link(fresh, events.person[i], events.other[i]);
    }
    const fineness = Math.min(this.pitch / 12, 1);
    for (const [path, colour, thickness] of [[quiet, "#0000001c", 1], [risky, "#000000a0", 1], [fresh, "#d0021b", 2]]) {
      Object.assign(pen, { strokeStyle: colour, lineWidth: thickness * fineness ** 2 }).stroke(path);
    }
    this.drawDots(pen, fineness);
    if (this.present.has(chosen)) {
      own.moveTo(this.x[chosen] + this.pitch / 2 + 3, this.y[chosen]);
      own.arc(this.x[chosen], this.y[chosen], this.pitch / 2 + 3, 0, 7);
      Object.assign(pen, { strokeStyle: "#000", lineWidth: 2.5 }).stroke(own);
    }
    Object.assign(pen, { fillStyle: "#1a1a1a", strokeStyle: "#fff", lineWidth: 4, font: "600 13px system-ui" });
    bands.forEach((name, band) => {
      pen.strokeText(name, 2, this.tops[band] - 5);
      pen.fillText(name, 2, this.tops[band] - 5);
    });
  }

  drawDots(pen, fineness) {
    const radius = 0.36 * this.pitch, paths = this.colours.map(() => [new Path2D(), new Path2D()]);
    for (const who of this.present) {
      const path = paths[this.band(this.compartment[who])][+this.isCase(who)], x = this.x[who], y = this.y[who];
      if (radius < 2.5) {
        path.rect(x - radius, y - radius, 2 * radius, 2 * radius);
      } else {
        path.moveTo(x + radius, y);
        path.arc(x, y, radius, 0, 7);
      }
    }
    paths.forEach(([uninfected, infected], band) => {
      const colour = this.colours[band];
      Object.assign(pen, { fillStyle: radius < 2.5 ? "#e4e4e4" : "#fff", strokeStyle: colour, lineWidth: fineness });
      pen.fill(uninfected);
      if (radius >= 2.5) pen.stroke(uninfected);
      Object.assign(pen, { fillStyle: colour }).fill(infected);
    });
  }

  nearest(x, y) {
    let best = NOBODY, least = Infinity;
    for (const who of this.present) {
      const distance = Math.hypot(this.x[who] - x, this.y[who] - y);
      if (distance < least) [best, least] = [who, distance];
    }
    return best;
  }

  /** The whole of it, in words. */
  lifeOf(who) {
    const { events, couples, compartments, years, event_names: names, numbers } = this.run, lines = [];
    const state = (i) => (compartments[i].group ? `${compartments[i].group}, ${compartments[i].stage}` : compartments[i].name);
    if (who < this.founders.length) lines.push([years[0], `is there at the start: ${state(this.founders[who])}`]);
    events.person.forEach((person, i) => {
      const by = events.other[i] === NOBODY ? "" : ` by person ${numbers[events.other[i]]}`;
      const now = events.to[i] === NOBODY ? "leaves" : `now ${state(events.to[i])}`;
      if (person === who) lines.push([events.year[i], `${names[events.event[i]]}${by}: ${now}`]);
      if (events.other[i] === who) lines.push([events.year[i], `infects person ${numbers[person]}`]);
    });
    couples.first.forEach((first, i) => {
      if (first !== who && couples.second[i] !== who) return;
      const until = couples.until[i] > years.at(-1) ? "the end" : `year ${couples.until[i].toFixed(1)}`;
      lines.push([couples.from[i], `is with person ${numbers[first + couples.second[i] - who]}, until ${until}`]);
    });
    const words = lines.sort((a, b) => a[0] - b[0]).map(([year, text]) => `Year ${year.toFixed(1)}: ${text}.`);
    if (numbers.length < this.run.everyone) words.push("People who are not shown are left out.");
    return words.length > MOST_LISTED ? [...words.slice(0, MOST_LISTED), `And ${words.length - MOST_LISTED} more.`] : words;
  }
}
