// The pipe, as an engineer describes it.
import { h } from "../../dom.js";
import { Field, grid, numberField, recall, remember } from "./form.js";

// The density in kg/m³, and a usual wave speed in a steel pipe in m/s.
const LIQUIDS = {
  Water: [1000, 1200],
  Diesel: [840, 1100],
  Petrol: [740, 1000],
  "Jet fuel": [800, 1080],
  "Crude oil": [870, 1100],
};
const MOST_SECTIONS = 100;

export function pipeFields() {
  const choices = [...Object.keys(LIQUIDS), "Another"].map((name) => [name, name]);
  const liquid = new Field("liquid", "Liquid", { value: "Water", choices, hint: "It fills in the next two." });
  const density = numberField("pipeline.density", "Density (kg/m³)", { value: LIQUIDS.Water[0] });
  const speed = numberField("pipeline.wave_speed", "Wave speed (m/s)", {
    value: LIQUIDS.Water[1],
    hint: "Within 10% will do. A plastic pipe has about 350.",
  });
  const friction = numberField("pipeline.friction", "Darcy friction factor", { value: 0.02, hint: "Most pipes have 0.012 to 0.03." });
  const elevation = new Field("pipeline.elevation", "Outlet's height above inlet (m)", {
    hint: "Negative if it is lower. Leave it empty if unknown.",
  });
  liquid.control.addEventListener("input", () => {
    LIQUIDS[liquid.text]?.forEach((value, index) => [density, speed][index].set(String(value)));
  });

  const sections = [];
  const list = h("div");
  const add = h("button", { type: "button", onclick: () => resize(1) }, "Add a section");
  const remove = h("button", { type: "button", onclick: () => resize(-1) }, "Remove the last section");

  function show(count) {
    sections.splice(count);
    while (sections.length < count) sections.push(sectionFields(sections.length));
    list.replaceChildren(...sections.map((fields) => grid(fields)));
    remove.hidden = count === 1;
    add.hidden = count === MOST_SECTIONS;
  }

  function resize(change) {
    show(sections.length + change);
    remember("sections", sections.length);
    list.dispatchEvent(new Event("input", { bubbles: true }));
    sections.at(-1)[0].control.focus();
  }

  /** The `pipeline` of a model file. */
  function read() {
    const pipeline = {
      sections: sections.map(([length, bore]) => ({ length: `${length.number()} km`, diameter: `${bore.number()} mm` })),
      density: density.number(),
      wave_speed: speed.number(),
      friction: friction.number(),
    };
    const height = elevation.number({ optional: true, positive: false });
    return height === null ? pipeline : { ...pipeline, elevation: height };
  }

  show(recall("sections") ?? 1);
  const element = [
    h("p", null, "It runs from the inlet's meters to the outlet's, full of one liquid and with no branch. Add a section where the bore changes."),
    list,
    h("div", { class: "row fields" }, add, remove),
    grid(liquid, density, speed, friction, elevation),
  ];
  return { element, read };
}

function sectionFields(index) {
  const [key, which] = [`pipeline.sections[${index}]`, index ? ` of section ${index + 1}` : ""];
  return [numberField(`${key}.length`, `Length${which} (km)`), numberField(`${key}.diameter`, `Bore${which} (mm)`)];
}
