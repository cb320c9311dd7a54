import { type CooperativeTask, checkArguments, runSync, sumOf } from "@zipatch/common";
import { type Plan, type PlanSummary, summarizePlanInSteps, type Target } from "@zipatch/format/internal";
import prettyBytes from "pretty-bytes";
import { mapFileInSteps } from "./file-map.ts";
import { html, Markup } from "./markup.ts";

// These keep the page near 1 MB for a plan of any size.
const MAX_FILES = 1000;
const MAX_PATCHES = 300;
const CELLS_IN_ALL = 20_000;
const MAX_CELLS_PER_FILE = 600;
const MAX_NAME_LENGTH = 100;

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
  name.length > MAX_NAME_LENGTH ? `…${name.slice(-MAX_NAME_LENGTH)}` : name;

/** Steps of the golden angle keep neighbouring patches apart in hue. */
const colourRule = (patch: number): string =>
  `.p${patch}{--c:hsl(${Math.round(210 + patch * 137.5) % 360} 62% ${patch % 2 ? 58 : 48}%)}`;

export function bar(patch: number, part: number, whole: number | undefined): Markup {
  return html`<div><i class="p${patch % MAX_PATCHES}" style="--n:${whole ? (part / whole).toFixed(4) : 0}"></i></div>`;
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
    return html`<tr><td><b class="p${patch % MAX_PATCHES}"></b>${shorten(name)}${figures}<td>${bar(patch, survivingBytes, length)}`;
  });
  return table(["Patch", "Size", "Survives", "", ""], rows.slice(-MAX_PATCHES), rows.length, "older patches");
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
  return table(headings, rows.slice(0, MAX_PATCHES).reverse(), rows.length, "older versions");
}

function* drawFileTableInSteps(targets: readonly Target[], share: number): CooperativeTask<Markup> {
  const largest = new Set(
    targets.toSorted((a, b) => b.regions.end - a.regions.end).slice(0, Math.ceil(share * MAX_FILES)),
  );
  const cellsInAll = share * CELLS_IN_ALL;
  const shown = targets.filter((target) => largest.has(target));
  const wanted = ({ regions }: Target): number => Math.min(MAX_CELLS_PER_FILE, 2 * regions.length);
  const total = sumOf(shown, wanted);
  const cellsOf = (target: Target): number =>
    total > cellsInAll ? Math.ceil((wanted(target) * cellsInAll) / total) : MAX_CELLS_PER_FILE;
  const rows: Markup[] = [];
  for (const target of shown) {
    const stripes = yield* mapFileInSteps(target, cellsOf(target));
    const drawn = stripes.map(({ patch, cells }) =>
      patch === undefined
        ? html`<i style=--n:${cells}></i>`
        : html`<i class=p${patch % MAX_PATCHES} style=--n:${cells}></i>`,
    );
    const length = `${target.emptiedBy === undefined ? "≥ " : ""}${size(target.regions.end)}`;
    rows.push(html`<tr><td>${shorten(target.path)}<td>${length}<td>${target.regions.length}<td><div>${drawn}</div>`);
  }
  return table(["File", "Size", "Regions", ""], rows, targets.length, "smaller files");
}

/** What a page says of one plan. `share` is how much of the page's size its files may take. */
export function* drawSectionsInSteps(plan: Plan, share: number): CooperativeTask<Markup> {
  const summary = yield* summarizePlanInSteps(plan);
  const fileTable = yield* drawFileTableInSteps(plan.targets, share);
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
  const colours = Array.from({ length: Math.min(patchCount, MAX_PATCHES) }, (_, patch) => colourRule(patch));
  return html`<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>${title}</title><style>${STYLE}${new Markup(colours.join(""))}</style>
<h1>${title}</h1>
${body}
</html>
`.text;
}

export function* renderPlanPageInSteps(plan: Plan, title: string): CooperativeTask<string> {
  return pageOf(title, plan.patches.length, yield* drawSectionsInSteps(plan, 1));
}

/** One HTML page about a plan. It has no script and needs no network. */
export function renderPlanPage(plan: Plan, title = "Plan"): string {
  checkArguments({ plan });
  return runSync(renderPlanPageInSteps(plan, title));
}
