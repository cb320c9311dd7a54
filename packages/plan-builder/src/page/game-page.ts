import { type Run, sumOf } from "@zipatch/common";
import { type Channel, type ChannelRepository, chainOfRepository, type Plan } from "@zipatch/format/internal";
import { html, type Markup } from "./markup.ts";
import { bar, drawSectionsInSteps, pageOf, shorten, size, table } from "./plan-page.ts";

function repositoryTable({ repositories }: Channel): Markup {
  const downloadOf = ({ patches }: ChannelRepository): number => sumOf(patches, ({ survivingBytes }) => survivingBytes);
  const largest = Math.max(...repositories.map(downloadOf));
  const rows = repositories.map((repository) => {
    const { name, patches, installedBytes } = repository;
    const latest = shorten(chainOfRepository(repository).latest ?? "");
    const figures = [latest, patches.length, size(installedBytes), size(downloadOf(repository))];
    return html`<tr><td>${shorten(name)}${figures.map((text) => html`<td>${text}`)}<td>${bar(0, downloadOf(repository), largest)}`;
  });
  return table(["Repository", "Latest", "Patches", "Installed", "New install", ""], rows, rows.length, "");
}

/** One HTML page about a whole game. It holds one plan at a time. */
export async function renderGamePage(
  channel: Channel,
  loadPlan: (repository: ChannelRepository) => Promise<Plan>,
  run: Run,
): Promise<string> {
  const { name, issued, expires, repositories } = channel;
  const sections: Markup[] = [];
  for (const repository of repositories) {
    const plan = await loadPlan(repository);
    const own = await run.complete(drawSectionsInSteps(plan, 1 / repositories.length));
    sections.push(html`<h1 style="margin-top:3rem">${repository.name}</h1>${own}`);
  }
  const body = html`<p>Issued ${issued.toISOString()}, and good until ${expires.toISOString()}.</p>
${repositoryTable(channel)}${sections}`;
  return pageOf(`Channel ${name}`, Math.max(...repositories.map(({ patches }) => patches.length)), body);
}
