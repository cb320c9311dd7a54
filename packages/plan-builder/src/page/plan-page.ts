import { atOnce, checkArguments, type Pausable, sumOf } from "@zipatch/common";
import { type Plan, type PlanSummary, summarizingPlan, type Target } from "@zipatch/format/internal";
import prettyBytes from "pretty-bytes";
import { mappingFile } from "./file-map.ts";
import { html, Markup } from "./markup.ts";

// These keep the page near 1 MB for a plan of any size.
const MOST_FILES = 1000;
const MOST_PATCHES = 300;
const CELLS_IN_ALL = 20_000;
const MOST_CELLS_PER_FILE = 600;
const MOST_NAME_LENGTH = 100;

const STYLE = new Markup(`
:root{color-scheme:light dark;--rule:#8884;--none:#8883}
body{font:15px/1.45 system-ui,sans-serif;max-width:70rem;margin:2rem auto;padding:0 1rem}
h1{font-size:1.5rem;margin:0}h2{font-size:1.1rem;margin:1.8rem 0 .1rem}p{margin:.2rem 0 .6rem;opacity:.8}
table{width:100%;border-collapse:collapse;font-variant-numeric:tabular-nums}
th,td{padding:.2rem .6rem;text-align:right;border-bottom:1px solid var(--rule);white-space:nowrap}
tr>:first-child{text-align:left;padding-left:0;width:34%;white-space:normal;overflow-wrap:anywhere}
tr>:last-child{width:40%;padding-right:0}
div{display:flex;height:.9rem;background:var(--none);overflow:hidden}
i{flex:var(--n) 0 0;background:var(--c)}b{display:inline-block;width:.7rem;height:.7rem;margin-right:.5rem;background:var(--c)}
`);

export const size = (bytes: number | undefined): string => (bytes === undefined ? "unknown" : prettyBytes(bytes));

const percent = (part: number, whole: number | undefined): string =>
  whole ? `${Math.round((100 * part) / whole)}%` : "";

export const shorten = (name: string): string =>
  name.length > MOST_NAME_LENGTH ? `…${name.slice(-MOST_NAME_LENGTH)}` : name;

/** Steps of the golden angle keep neighbouring patches apart in hue. */
const colourRule = (patch: number): string =>
  `.p${patch}{--c:hsl(${Math.round(210 + patch * 137.5) % 360} 62% ${patch % 2 ? 58 : 48}%)}`;

export function bar(patch: number, part: number, whole: number | undefined): Markup {
  return html`<div><i class="p${patch % MOST_PATCHES}" style="--n:${whole ? (part / whole).toFixed(4) : 0}"></i></div>`;
}

export function table(headings: string[], rows: Markup[], total: number, left: string): Markup {
  const more = total > rows.length ? html`<p>${total - rows.length} ${left} are not shown.</p>` : "";
  return html`<table><tr>${headings.map((text) => html`<th>${text}`)}${rows}</table>${more}`;
}

function patchTable({ patches }: PlanSummary): Markup {
  const rows = patches.map(({ name, length, survivingBytes }, patch) => {
    const figures = [size(length), size(survivingBytes), percent(survivingBytes, length)].map(
      (text) => html`<td>${text}`,
    );
    return html`<tr><td><b class="p${patch % MOST_PATCHES}"></b>${shorten(name)}${figures}<td>${bar(patch, survivingBytes, length)}`;
  });
  return table(["Patch", "Size", "Survives", "", ""], rows.slice(-MOST_PATCHES), rows.length, "older patches");
}

function versionTable({ patches }: PlanSummary, baseVersion: string | undefined): Markup {
  let withPlan = 0;
  let without = 0;
  const rows = patches.toReversed().map(({ length = Number.NaN, survivingBytes }, back) => {
    withPlan = withPlan + survivingBytes;
    without = without + length;
    const version = patches[patches.length - back - 2]?.version ?? baseVersion ?? "nothing installed";
    const known = Number.isNaN(without) ? undefined : without;
    const figures = [size(known), size(withPlan), percent(withPlan, known)].map((text) => html`<td>${text}`);
    return html`<tr><td>${shorten(version)}${figures}<td>${bar(0, withPlan, known)}`;
  });
  const headings = ["Starting version", "Without the plan", "With it", "", ""];
  return table(headings, rows.slice(0, MOST_PATCHES).reverse(), rows.length, "older versions");
}

function* drawingFileTable(targets: readonly Target[], share: number): Pausable<Markup> {
  const largest = new Set(
    targets.toSorted((a, b) => b.regions.end - a.regions.end).slice(0, Math.ceil(share * MOST_FILES)),
  );
  const cellsInAll = share * CELLS_IN_ALL;
  const shown = targets.filter((target) => largest.has(target));
  const wanted = ({ regions }: Target): number => Math.min(MOST_CELLS_PER_FILE, 2 * regions.length);
  const total = sumOf(shown, wanted);
  const cellsOf = (target: Target): number =>
    total > cellsInAll ? Math.ceil((wanted(target) * cellsInAll) / total) : MOST_CELLS_PER_FILE;
  const rows: Markup[] = [];
  for (const target of shown) {
    const stripes = yield* mappingFile(target, cellsOf(target));
    const drawn = stripes.map(({ patch, cells }) =>
      patch === undefined
        ? html`<i style=--n:${cells}></i>`
        : html`<i class=p${patch % MOST_PATCHES} style=--n:${cells}></i>`,
    );
    const length = `${target.emptiedBy === undefined ? "≥ " : ""}${size(target.regions.end)}`;
    rows.push(html`<tr><td>${shorten(target.path)}<td>${length}<td>${target.regions.length}<td><div>${drawn}</div>`);
  }
  return table(["File", "Size", "Regions", ""], rows, targets.length, "smaller files");
}

/** What a page says of one plan. `share` is how much of the page's size its files may take. */
export function* drawingSections(plan: Plan, share: number): Pausable<Markup> {
  const summary = yield* summarizingPlan(plan);
  const fileTable = yield* drawingFileTable(plan.targets, share);
  const saved =
    summary.bytesSaved === undefined ? "" : ` of ${size(summary.patchBytes)}, and saves ${size(summary.bytesSaved)}`;
  return html`<p>Patches: ${plan.patches.length}. Files: ${plan.targets.length}. Regions: ${summary.regions}.
A new install fetches ${size(summary.survivingBytes)}${saved}.</p>
<h2>Patches</h2><p>How much of each patch no later one overwrites.</p>
${patchTable(summary)}
<h2>Downloads</h2><p>What an install at each version fetches to be up to date.</p>
${versionTable(summary, plan.baseVersion)}
<h2>Files</h2><p>Coloured by the patch that the bytes come from. Grey needs no download.</p>
${fileTable}`;
}

/** A page that has no script and needs no network, with colours for `patchCount` patches. */
export function pageOf(title: string, patchCount: number, body: Markup): string {
  const colours = Array.from({ length: Math.min(patchCount, MOST_PATCHES) }, (_, patch) => colourRule(patch));
  return html`<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>${title}</title><style>${STYLE}${new Markup(colours.join(""))}</style>
<h1>${title}</h1>
${body}
</html>
`.text;
}

export function* renderingPlanPage(plan: Plan, title: string): Pausable<string> {
  return pageOf(title, plan.patches.length, yield* drawingSections(plan, 1));
}

/** One HTML page about a plan. It has no script and needs no network. */
export function renderPlanPage(plan: Plan, title = "Plan"): string {
  checkArguments({ plan });
  return atOnce(renderingPlanPage(plan, title));
}
