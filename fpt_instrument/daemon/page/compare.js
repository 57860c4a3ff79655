// Another instrument's map, laid over the chosen one.
import { chooseFile, upload } from "./api.js";
import { chosenId } from "./datasets.js";
import { $, element, onClick, terms, warningLines } from "./dom.js";
import { listKept } from "./measuring.js";

onClick($("compare"), async () => {
  const file = await chooseFile(), label = $("compare").textContent;
  if (!file) return;
  $("compare").textContent = "Comparing…";
  const { answer, rows, png_base64 } = await upload(`compare/${chosenId()}`, file).finally(() => ($("compare").textContent = label));
  const picture = element("img", { src: `data:image/png;base64,${png_base64}`, alt: "Both maps, their difference, a profile and their steps" });
  $("comparison").replaceChildren(picture, element("div", {}, ...warningLines(answer.warnings), element("dl", { className: "stacked" }, ...terms(rows))));
  $("compare-dialog").showModal();
  await listKept();
});
