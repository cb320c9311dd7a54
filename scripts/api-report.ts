// Compares the built package's types with docs/api-report.md. `--write` updates the report.
import { readFileSync, writeFileSync } from "node:fs";
import ts from "typescript";

const REPORT = "docs/api-report.md";
const ENTRIES = ["index", "format", "patch-source", "patch-source-browser", "plan-builder", "index-applier"];

const program = ts.createProgram(
  ENTRIES.map((entry) => `dist/${entry}.d.ts`),
  { module: ts.ModuleKind.NodeNext, types: [] },
);
const checker = program.getTypeChecker();
const printer = ts.createPrinter({ removeComments: true, newLine: ts.NewLineKind.LineFeed });
const declarations = new Map<ts.Node, string>();

/** Records what a symbol declares, and all of the package's own that this refers to. */
function collect(symbol: ts.Symbol | undefined): void {
  const resolved = symbol && symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
  for (const declaration of resolved?.declarations ?? []) {
    const statement = ts.isVariableDeclaration(declaration) ? declaration.parent.parent : declaration;
    const file = statement.parent;
    if (!file || !ts.isSourceFile(file) || file.fileName.includes("node_modules") || declarations.has(statement)) {
      continue;
    }
    declarations.set(statement, printer.printNode(ts.EmitHint.Unspecified, statement, file).replace(/^declare /, ""));
    const visit = (node: ts.Node): void =>
      ts.isIdentifier(node) ? collect(checker.getSymbolAtLocation(node)) : ts.forEachChild(node, visit);
    visit(statement);
  }
}

const lists = ENTRIES.map((entry) => {
  const module = checker.getSymbolAtLocation(program.getSourceFile(`dist/${entry}.d.ts`) as ts.Node) as ts.Symbol;
  const symbols = checker.getExportsOfModule(module);
  symbols.forEach(collect);
  return `## ${entry}\n\n${symbols
    .map(({ name }) => `\`${name}\``)
    .sort()
    .join(", ")}\n`;
});
const report = `# API report

Every name that the package exports, and every declaration that those reach. \`npm run api -- --write\` writes this page,
and CI fails where it differs from the build.

${lists.join("\n")}
## Declarations

\`\`\`ts
${[...declarations.values()].sort().join("\n\n")}
\`\`\`
`;

if (process.argv.includes("--write")) {
  writeFileSync(REPORT, report);
} else if (readFileSync(REPORT, "utf8") !== report) {
  console.error(`The public API differs from ${REPORT}. If no program breaks by it, run \`npm run api -- --write\`.`);
  process.exitCode = 1;
}
