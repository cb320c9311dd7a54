import { existsSync } from "node:fs";
import type { LoadedFile } from "@zipatch/patch-source/internal";
import { type GameResult, type GameStatus, type RepositoryResult, Updater } from "@zipatch/updater";
import type { Action, CommandRun, Report } from "../command.ts";
import { collectSooner } from "../engine-flags.ts";
import { readKeys } from "../inputs.ts";
import type { Flags } from "../options.ts";
import { describeStray, describeTraffic, reportFindings, reportPreview } from "../reports.ts";
import { count, size, table } from "../terminal.ts";

async function openGame(from: string, flags: Flags, run: CommandRun, content?: LoadedFile): Promise<Updater> {
  const { dir, repository: repositories, source: sources, allowDowngrade } = flags;
  collectSooner();
  const trust = await readKeys(flags.trust);
  return new Updater({ from, dir, trust, repositories, sources, allowDowngrade, content, http: run.options.http });
}

function describeRepository({
  name,
  from,
  version,
  filesWritten,
  filesDeleted,
  bytesWritten,
}: RepositoryResult): string {
  const isUnchanged = from === version && bytesWritten + filesWritten + filesDeleted === 0;
  const changes = isUnchanged ? "nothing to do" : `wrote ${size(bytesWritten)}`;
  return `${name}: ${changes}${version === undefined ? "" : `, at ${version}`}.`;
}

function reportResult(result: GameResult): Report {
  const { repositories, available, unfinished = [], straysDeleted = [] } = result;
  const rows = repositories.map((each) =>
    unfinished.includes(each.name) ? `${each.name}: still unfinished.` : describeRepository(each),
  );
  const offer = available.length > 0 ? [`Also available, with --repository: ${available.join(", ")}.`] : [];
  return { json: result, lines: [...straysDeleted.map(describeStray), ...rows, ...offer, describeTraffic(result)] };
}

function describeSpace({ isCurrent, spaceNeeded, spaceFree }: GameStatus): string[] {
  if (isCurrent || spaceNeeded === undefined || spaceFree === undefined) return [];
  const link = spaceNeeded > spaceFree ? "but only" : "and";
  return [`The update needs about ${size(spaceNeeded)} of disk space, ${link} ${size(spaceFree)} is free.`];
}

export const status: Action = async ([from], flags, run) => {
  const found = await (await openGame(from, flags, run)).status(run.options);
  const rows = found.repositories.map(({ name, state, installed = "none", latest, downloadBytes }) => {
    return [name, installed.slice(0, 40), latest, size(downloadBytes), state];
  });
  const due = found.repositories.filter(({ state }) => state !== "current" && state !== "available");
  const download = found.downloadBytes === undefined ? "" : `, with ${size(found.downloadBytes)} to download`;
  const summary = found.isCurrent
    ? "All is current."
    : `${count(due.length, "repository", "repositories")} to update${download}.`;
  const lines =
    rows.length > 0 ? [...table([["Repository", "Installed", "Latest", "Download", "State"], ...rows]), ""] : [];
  const absence = existsSync(flags.dir) ? [] : [`The folder ${flags.dir} does not exist.`];
  return { ok: found.isCurrent, json: found, lines: [...lines, ...absence, ...describeSpace(found), summary] };
};

export const update: Action = async ([from], flags, run) => {
  const game = await openGame(from, flags, run);
  const options = run.options;
  return flags.dryRun ? reportPreview(await game.dryRun(options)) : reportResult(await game.update(options));
};

export const download: Action = async ([from], flags, run) => {
  const game = await openGame(from, flags, run);
  if (flags.dryRun) return reportPreview(await game.dryRun(run.options));
  const result = await game.download(run.options);
  const rows = result.repositories.map(
    ({ name, latest, bytesStored }) => `${name}: ${size(bytesStored)} ready, for ${latest}.`,
  );
  const summary = rows.length === 0 ? ["All is current."] : [describeTraffic(result), "`zipatch update` installs it."];
  return { json: result, lines: [...rows, ...summary] };
};

export async function verifyGame(from: string, content: LoadedFile, flags: Flags, run: CommandRun): Promise<Report> {
  const game = await openGame(from, flags, run, content);
  return reportFindings(await game.verify({ ...run.options, strays: flags.strays }), flags);
}

export async function repairGame(from: string, content: LoadedFile, flags: Flags, run: CommandRun): Promise<Report> {
  const game = await openGame(from, flags, run, content);
  const options = run.options;
  return flags.dryRun
    ? reportPreview(await game.dryRun({ ...options, repair: true }))
    : reportResult(await game.repair(options));
}
