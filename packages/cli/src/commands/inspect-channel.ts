import { sumOf } from "@zipatch/common";
import {
  type ChannelRepository,
  chainOfRepository,
  decodeOwnPlanInSteps,
  decodeTrustedChannel,
  decodeUntrustedChannel,
} from "@zipatch/format/internal";
import { channelNameOf, decodeFrom, type LoadedFile, Site } from "@zipatch/patch-source/internal";
import { renderGamePage } from "@zipatch/plan-builder/internal";
import type { CommandRun, Report } from "../command.ts";
import { readKeys, writePage } from "../inputs.ts";
import type { Flags } from "../options.ts";
import { size, table } from "../terminal.ts";

function summarize(repository: ChannelRepository): ChannelRepository & { latest: string; downloadBytes: number } {
  const downloadBytes = sumOf(repository.patches, ({ survivingBytes }) => survivingBytes);
  return { ...repository, latest: chainOfRepository(repository).latest ?? "", downloadBytes };
}

export async function inspectChannel(
  location: string,
  { bytes, movedTo }: LoadedFile,
  flags: Flags,
  run: CommandRun,
): Promise<Report> {
  const keys = await readKeys(flags.trust);
  const channel = await decodeFrom(location, () => {
    return keys ? decodeTrustedChannel(bytes, keys, channelNameOf(location)) : decodeUntrustedChannel(bytes);
  });
  const { name, issued, expires } = channel;
  const repositories = channel.repositories.map(summarize);
  const json = { kind: "channel", name, issued, expires, trusted: keys !== undefined, repositories };
  if (flags.html !== undefined) {
    const site = new Site(location, [], run, movedTo);
    const page = await renderGamePage(
      channel,
      async ({ plans }) => await run.complete(decodeOwnPlanInSteps(await site.loadPlan(plans[0]))),
      run,
    );
    await writePage(flags.html, location, page, run);
    return { json: { ...json, html: flags.html }, lines: [`Wrote ${flags.html}.`] };
  }
  const signature = keys ? "signed by a trusted key" : "signed (--trust checks by whom)";
  const life = `${expires < new Date() ? "expired" : "good until"} ${expires.toISOString()}`;
  const rows = repositories.map((each) => {
    return [
      each.name,
      each.latest,
      each.patches.length,
      size(each.installedBytes),
      size(each.downloadBytes),
      each.plans.length,
    ];
  });
  const lines = [
    `${name}: channel, ${signature}, issued ${issued.toISOString()}, ${life}`,
    "",
    ...table([["Repository", "Latest", "Patches", "Installed", "New install", "Plans"], ...rows]),
  ];
  return { json, lines };
}
