import root from "../../../package.json" with { type: "json" };

export const TOOLKIT_VERSION: string = root.version;
