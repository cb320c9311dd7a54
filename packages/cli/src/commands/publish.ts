import { type Published, publish as publishSite } from "@zipatch/plan-builder";
import type { Action, Report } from "../command.ts";
import { UsageError } from "../command.ts";
import { theOnly } from "../inputs.ts";
import { table } from "../terminal.ts";
import { siteOptionsOf } from "./site.ts";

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
  const { site, channel, expires: expiresIn, versionFile, replace, build, as, exclude, expect, withdraw } = flags;
  if ((build === undefined) !== (as === undefined)) throw new UsageError("--build and --as go together.");
  const published = await publishSite(inputs, {
    ...(await siteOptionsOf(flags, run)),
    ...{ channel, expiresIn, versionFile, replace, build, as, exclude, expect, withdraw },
    repository: theOnly("repository", flags.repository),
    deliver: (result) => print(reportPublished(result, site)),
  });
  return reportPublished(published, site);
};
