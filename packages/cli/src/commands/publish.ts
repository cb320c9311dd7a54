import { type Published, publish as publishSite } from "@zipatch/plan-builder";
import type { Action, Report } from "../command.ts";
import { httpOptionsOf, readKeys, theOnly } from "../inputs.ts";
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

export const publish: Action = async (inputs, flags, context, print) => {
  const { site, channel, expires: expiresIn, source: sources, versionFile, replace, jobs } = flags;
  const published = await publishSite(inputs, {
    ...context,
    site,
    channel,
    expiresIn,
    sources,
    versionFile,
    replace,
    jobs,
    repository: theOnly("repository", flags.repository),
    sign: (await readKeys(flags.sign)) ?? [],
    trust: await readKeys(flags.trust),
    http: httpOptionsOf(flags),
    deliver: (result) => print(reportPublished(result, site)),
  });
  return reportPublished(published, site);
};
