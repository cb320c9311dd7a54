import type { Job } from "./job.ts";
import { median, type Sample } from "./measure.ts";

export interface Result {
  job: Job;
  samples: Sample[];
  /** One for each sample that had one. */
  remarks: { seconds: number; text: string }[];
}

const secondsOf = ({ samples }: Result): number[] => samples.map(({ seconds }) => seconds);

/** As a multiple of the first job's speed. */
const ratioOf = (result: Result, [first]: Result[]): number => median(secondsOf(first)) / median(secondsOf(result));

const shown = (value: number, digits: number): string => (Number.isNaN(value) ? "" : value.toFixed(digits));

export function markdownTable(results: Result[]): string {
  const rows = results.map((result) => {
    const { job, samples, remarks } = result;
    const seconds = secondsOf(result);
    return [
      job.name,
      shown(median(seconds), 2),
      `${shown(Math.min(...seconds), 2)}–${shown(Math.max(...seconds), 2)}`,
      job.standsAlone ? "" : shown(ratioOf(result, results), 2),
      shown(median(samples.map(({ cpuSeconds }) => cpuSeconds ?? Number.NaN)), 1),
      shown(Math.max(...samples.map(({ peakMib }) => peakMib ?? Number.NaN)), 0),
      remarks.toSorted((a, b) => a.seconds - b.seconds)[remarks.length >> 1]?.text ?? "",
    ];
  });
  const head = [
    "Job",
    "Median s",
    "Spread s",
    results[0].job.standsAlone ? "" : `× ${results[0].job.name}`,
    "CPU s",
    "Peak MiB",
    "Remark",
  ];
  return [head, ["---", ...Array(5).fill("---:"), "---"], ...rows]
    .map((cells) => `| ${cells.join(" | ")} |`)
    .join("\n");
}

const escapeText = (text: string): string => text.replace(/[&<>]/g, (char) => `&#${char.charCodeAt(0)};`);

/** Bars of each job's speed. The first `others` jobs are not ours, and are grey. */
export function svgChart(results: Result[], others: number): string {
  const compared = results.filter(({ job }) => !job.standsAlone);
  const scale = 440 / Math.max(...compared.map((result) => ratioOf(result, results)));
  const bars = compared.map((result, index) => {
    const y = 44 + 26 * index;
    const ratio = ratioOf(result, results);
    return `<text x="210" y="${y + 14}" text-anchor="end">${escapeText(result.job.name)}</text>
<rect x="220" y="${y}" width="${(ratio * scale).toFixed(1)}" height="19" fill="${index < others ? "#9aa3ad" : "#2f7fd0"}"/>
<text x="${(226 + ratio * scale).toFixed(1)}" y="${y + 14}">${ratio.toFixed(2)}</text>`;
  });
  const title = `Speed of whole commands, as a multiple of ${escapeText(results[0].job.name)}`;
  return `<svg xmlns="http://www.w3.org/2000/svg" width="720" height="${56 + 26 * compared.length}" font-family="sans-serif" font-size="13">
<title>${title}</title><rect width="100%" height="100%" fill="#fff"/>
<text x="220" y="26" font-weight="bold">${title}</text>
${bars.join("\n")}
</svg>
`;
}
