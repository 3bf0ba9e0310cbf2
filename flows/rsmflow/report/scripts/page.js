// Brings the page to life. A part that fails leaves its still picture or table in place.

import { Front } from "./front.js";
import { Profiler } from "./profiler.js";
import { Runs } from "./runs.js";

async function unpacked(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).json();
}

function enliven(Part, name, data, visit) {
  const section = document.getElementById(name);
  if (!(section && data[name])) return null;
  section.classList.add("alive");
  try {
    return new Part(section.querySelector(".stage"), data[name], visit);
  } catch (error) {
    section.classList.remove("alive");
    reportError(error);
    return null;
  }
}

function visitor(profiler) {
  return (inputs) => {
    const coordinate = (slider) => {
      const value = inputs.get(slider.name);
      return slider.nearest(slider.choices ? slider.values.indexOf(value) : value);
    };
    profiler.go(profiler.sliders.map(coordinate));
    profiler.node.scrollIntoView({ behavior: "smooth" });
  };
}

function unfoldForPrint() {
  let folded = [];
  const unfold = (open) => {
    for (const part of folded) part.open = open;
  };
  window.addEventListener("beforeprint", () => {
    folded = [...document.querySelectorAll("details:not([open])")];
    unfold(true);
  });
  window.addEventListener("afterprint", () => unfold(false));
}

unfoldForPrint();
const content = await unpacked(document.getElementById("data").textContent);
const shownProfiler = enliven(Profiler, "profiler", content);
const visitProfiler = shownProfiler && visitor(shownProfiler);
enliven(Runs, "runs", content, visitProfiler);
enliven(Front, "front", content, visitProfiler);
document.body.dataset.ready = "true";
