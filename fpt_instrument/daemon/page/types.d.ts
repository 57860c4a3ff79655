// What the daemon sends is typed from its own OpenAPI description, which `python run.py lint` writes.
type Schemas = import("../../../build/api").components["schemas"];
// biome-ignore lint/suspicious/noExplicitAny: answers and summaries are dictionaries, whose keys depend on their kind
type Loose = Record<string, any>;
type Loosened<Model, Keys extends string> = Omit<Model, Keys> & Record<Keys, Loose>;

type Choices = Schemas["Choices"];
type LotEntry = Schemas["LotEntry"];
type Dataset = Loosened<Schemas["Dataset"], "summary" | "calibration">;
type FocusReading = Schemas["FocusReading"];
type Job = Loosened<Schemas["Job"], "request" | "summary">;
type Kept = Loosened<Schemas["Kept"], "data">;
type LiveFrame = Schemas["LiveFrame"];
type Measurement = Loosened<Schemas["Measurement"], "answer">;
type RecipeCheck = NonNullable<SavedRecipe["recipe"]>["checks"][number];
type RunReport = Schemas["RunReport"];
type SavedRecipe = Schemas["SavedRecipe"];
type Status = Omit<Schemas["Status"], "jobs" | "stopped_jobs"> & { jobs: Job[]; stopped_jobs: Job[] };
type Rows = [string, string][];

/** As requests have them: a line is x, y, x, y; a box is x, y, width, height; a point is x, y. In microns. */
type Shape = { kind: "line" | "box" | "point"; at: number[]; label?: string; style?: string; widthUm?: number };
type Piece = Omit<Schemas["HeightMap"], `${string}_base64`> & { values: Float32Array; doubts: Uint8Array };
type Fields = Record<string, string>;
type Children = import("preact").ComponentChildren;
type Signal<Value> = import("@preact/signals").Signal<Value>;
type Answered<Value> = { value?: Value; error?: import("./store/api.js").Refusal; pending?: boolean };
type Edit<Element = HTMLInputElement> = Event & { currentTarget: Element };

declare const OpenSeadragon: typeof import("openseadragon");
declare const uPlot: typeof import("uplot");
