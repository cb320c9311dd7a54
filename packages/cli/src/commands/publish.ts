import { type Published, publish as publishSite } from "@zipatch/plan-builder";
import type { Action, Report } from "../command.ts";
import { readKeys, theOnly } from "../inputs.ts";
import { table } from "../terminal.ts";

function reportPublished(published: Published, site: string): Report {
  const rows = published.repositories.map(({ name, latest, patches, newPatches }) => [
    name,
    latest,
    patches,
    newPatches,
  ]);
  const lines = [
    ...table([["Repository", "Latest", "Patches", "New"], ...rows]),
    "",
    `Signed ${published.channel}, good until ${published.expires}. Upload from ${site}, in this order:`,
    ...published.upload,
  ];
  return { json: published, lines };
}

export const publish: Action = async (inputs, flags, run, print) => {
  const { site, channel, expires: expiresIn, source: sources, versionFile, replace } = flags;
  const published = await publishSite(inputs, {
    ...run.options,
    site,
    channel,
    expiresIn,
    sources,
    versionFile,
    replace,
    repository: theOnly("repository", flags.repository),
    sign: (await readKeys(flags.sign)) ?? [],
    trust: await readKeys(flags.trust),
    deliver: (result) => print(reportPublished(result, site)),
  });
  return reportPublished(published, site);
};
