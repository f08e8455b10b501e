// Adding and removing modes by clicks. The page changes no file; it writes the command that does.

// The report's folder as one word of a shell's command, or null where that cannot be done safely.
function folderArguments() {
  let folder;
  try {
    folder = decodeURIComponent(location.pathname).replace(/\/[^/]*$/, "");
  } catch {
    return null;
  }
  if (location.protocol !== "file:" || location.host || !folder || /\p{C}/u.test(folder)) return null;
  const windows = /^\/[A-Za-z]:/.test(folder), path = windows ? folder.slice(1) : folder;
  const words = [path, `${path}-picked`];
  if (/^[\w./:-]+$/.test(path)) return words;
  if (!windows) return words.map((word) => `'${word.replaceAll("'", "'\\''")}'`);
  return /^[\p{L}\p{N} _.,()/:-]+$/u.test(path) ? words.map((word) => `"${word}"`) : null;
}

class Picker {
  constructor(figure) {
    const data = readData(figure), section = figure.closest("section");
    Object.assign(this, data, { figure, chosen: [...data.kept], shown: null });
    this.chart = section.querySelector(".chart").viewer;
    this.rows = [...section.querySelectorAll("tr[data-pick]")];
    this.preview = new ShapeViewer(figure.querySelector(".preview"), data.shapes);
    this.chart.onPick = (candidate) => this.click(candidate);
    for (const row of this.rows) {
      row.addEventListener("click", () => this.click(Number(row.dataset.pick)));
      row.addEventListener("keydown", (event) => event.key === "Enter" && row.click());
    }
    const actions = {
      toggle: () => this.click(this.shown),
      clear: () => {
        this.chosen = [...this.kept];
        this.update();
      },
      copy: () => {
        const command = figure.querySelector("code");
        getSelection().selectAllChildren(command);
        navigator.clipboard?.writeText(command.textContent).catch(() => {});
      },
    };
    for (const button of figure.querySelectorAll("[data-picking]")) {
      button.addEventListener("click", actions[button.dataset.picking]);
    }
  }

  click(candidate) {
    this.figure.querySelector(".lone").hidden = candidate >= 0;
    if (candidate < 0) return;
    this.shown = candidate;
    this.chosen[candidate] = !this.chosen[candidate];
    this.figure.querySelector(".picked").hidden = false;
    this.preview.choose(candidate);
    this.update();
  }

  changes(added) {
    const changed = [...this.chosen.keys()].filter((k) => this.chosen[k] !== this.kept[k]);
    return changed.filter((k) => this.chosen[k] === added).sort((a, b) => this.spellings[a] - this.spellings[b]);
  }

  update() {
    const { figure, shown, chosen, kept } = this, [added, removed] = [true, false].map((each) => this.changes(each));
    const state = chosen[shown] === kept[shown] ? "Unchanged" : chosen[shown] ? "Added" : "Removed";
    figure.querySelector(".state").textContent = `${state}. The result has it as ${this.verdicts[shown]}.`;
    figure.querySelector("[data-picking=toggle]").textContent = chosen[shown] ? "Remove it" : "Add it";

    const folder = folderArguments(), [from, to] = folder ?? [".", "picked"];
    const options = [["--add", added], ["--remove", removed]]
      .flatMap(([option, candidates]) => candidates.map((k) => `${option} ${this.spellings[k]}`));
    figure.querySelector("code").textContent = options.length ? `eigenwatch pick ${from} ${options.join(" ")} -o ${to}` : "";
    figure.querySelector(".command").hidden = !options.length;
    figure.querySelector(".where").hidden = Boolean(folder);

    for (const row of this.rows) row.setAttribute("aria-selected", chosen[row.dataset.pick]);
    const mark = (label, colour) => (k) => ({ x: Number(this.spellings[k]), label, colour });
    this.chart.marks = [...added.map(mark("added", GREEN)), ...removed.map(mark("removed", RED))];
    this.chart.draw();
  }

  draw() {
    this.preview.draw();
  }
}
